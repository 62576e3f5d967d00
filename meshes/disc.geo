// The disc of radius 1 about the origin.
h = 0.07;
Point(5) = {0, 0, 0, h};
For k In {1:4}
  Point(k) = {Cos(k * Pi / 2), Sin(k * Pi / 2), 0, h};
EndFor
For k In {1:4}
  Circle(k) = {k, 5, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
