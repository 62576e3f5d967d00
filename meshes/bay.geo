// An imaginary bay with two islands. The open sea is at y = 0, and the mesh is finer at the shores.
sea = 0.08;
shore = 0.04;

x[] = {2, 1.85, 1.95, 1.65, 1.3, 0.95, 0.55, 0.15, 0.2, 0};
y[] = {0, 0.35, 0.8, 1.15, 1.05, 1.3, 1.25, 0.9, 0.45, 0};
For k In {1:10}
  Point(k) = {x[k - 1], y[k - 1], 0, y[k - 1] > 0 ? shore : sea};
EndFor
Spline(1) = {1:10};
Line(2) = {10, 1};
Curve Loop(1) = {1, 2};

cx[] = {0.72, 1.35};
cy[] = {0.68, 0.5};
radius[] = {0.2, 0.14};
For i In {0:1}
  first = 20 + 10 * i;
  For k In {0:6}
    angle = 2 * Pi * k / 7;
    r = radius[i] * (1 + 0.25 * Sin(2 * angle + i));
    Point(first + k) = {cx[i] + r * Cos(angle), cy[i] + r * Sin(angle), 0, 0.7 * shore};
  EndFor
  Spline(3 + i) = {first:first + 6, first};
  Curve Loop(2 + i) = {3 + i};
EndFor

Plane Surface(1) = {1, 2, 3};
