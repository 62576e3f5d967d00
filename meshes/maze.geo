// The unit square with two walls, one rising from the floor and one hanging from the ceiling.
h = 0.03;
x[] = {0, 0.3, 0.3, 0.35, 0.35, 1, 1, 0.7, 0.7, 0.65, 0.65, 0};
y[] = {0, 0, 0.7, 0.7, 0, 0, 1, 1, 0.3, 0.3, 1, 1};
n = #x[];
For k In {1:n}
  Point(k) = {x[k - 1], y[k - 1], 0, h};
EndFor
For k In {1:n}
  Line(k) = {k, k % n + 1};
EndFor
Curve Loop(1) = {1:n};
Plane Surface(1) = {1};
