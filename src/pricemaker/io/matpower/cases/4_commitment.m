function mpc = commitment
% A ring of four buses with a base, a mid-merit and a peaking unit, made for pricemaker.
% The peak needs the peaking unit unless a battery at bus 4 covers it.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 3   0  0 0 0 1 1 0 230 1 1.1 0.9;
  2 2  90 20 0 0 1 1 0 230 1 1.1 0.9;
  3 2 130 30 0 0 1 1 0 230 1 1.1 0.9;
  4 1 180 40 0 0 1 1 0 230 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 0 0 200 -200 1 100 1 290 120;
  2 0 0  90  -90 1 100 1 105  40;
  3 0 0  70  -70 1 100 1  90  15;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
  1 2 0.004 0.04 0.02 250 0 0 0 0 1 -360 360;
  2 3 0.005 0.05 0.02 250 0 0 0 0 1 -360 360;
  3 4 0.005 0.05 0.02 250 0 0 0 0 1 -360 360;
  4 1 0.004 0.04 0.02 250 0 0 0 0 1 -360 360;
];

% model startup shutdown n c2 c1 c0
mpc.gencost = [
  2 4000 0 3 0.010 12 300;
  2  900 0 3 0.060 26 250;
  2  300 0 3 0.100 55 120;
];
