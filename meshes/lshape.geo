// The unit square less its upper right quarter, finer at the inner corner.
h = 0.04;
Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {1, 0.5, 0, h};
Point(4) = {0.5, 0.5, 0, h / 3};
Point(5) = {0.5, 1, 0, h};
Point(6) = {0, 1, 0, h};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
