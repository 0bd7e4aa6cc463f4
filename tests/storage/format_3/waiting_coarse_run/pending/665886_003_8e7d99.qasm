OPENQASM 2.0;
include "qelib1.inc";
qreg q[2];
creg control[1];
h q[0];
rz(-0.0000000000000000e+00) q[0];
rz(-4.7123889803846897e+00) q[0];
h q[0];
measure q[0] -> control[0];
