function mpc = grid
% A made-up region: cheap power in the north, and a town behind a weak line in the south.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  10 3   0  0 0 0 1 1 0 110 1 1.08 0.92;
  20 1  70 15 0 0 1 1 0 110 1 1.08 0.92;
  30 2 110 25 0 0 2 1 0 110 1 1.08 0.92;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  10 0 0 120 -120 1 100 1 260 0;
  30 0 0  80  -80 1 100 1  90 0;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
  10 20 0.010 0.06 0.02 220 0 0 0 0 1 -360 360;
  20 30 0.015 0.09 0.02  85 0 0 0 0 1 -360 360;
];

% model startup shutdown n c2 c1 c0
mpc.gencost = [
  2 0 0 3 0.03 18 0;
  2 0 0 3 0.30 60 0;
];
