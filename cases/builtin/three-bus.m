function mpc = three_bus
% Data from Table 1 of C. Coffrin, H. Hijazi and P. Van Hentenryck, "Network Flow and Copper Plate
% Relaxations for AC Transmission Systems" (2016), with reactive limits of 1,000 MVAr.
mpc.version = '2';
mpc.baseMVA = 100;

% id type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1  3  110  40  0  0  1  1  0  240  1  1.1  0.9
    2  2  110  40  0  0  1  1  0  240  1  1.1  0.9
    3  2   95  50  0  0  1  1  0  240  1  1.1  0.9
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1  0  0  1000  -1000  1  100  1  Inf  0
    2  0  0  1000  -1000  1  100  1  Inf  0
    3  0  0  1000  -1000  1  100  1    0  0
];

% from to r x b rateA rateB rateC tap shift status angmin angmax
mpc.branch = [
    1  2  0.042  0.90  0.30   0  0  0  0  0  1  -30  30
    2  3  0.025  0.75  0.70  50  0  0  0  0  1  -30  30
    1  3  0.065  0.62  0.45   0  0  0  0  0  1  -30  30
];

% model startup shutdown n c2 c1 c0
mpc.gencost = [
    2  0  0  3  0.110  5.0  0
    2  0  0  3  0.085  1.2  0
    2  0  0  3  0      0    0
];
