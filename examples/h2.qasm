// The ground state of H2: cos(t/2)|1100> + sin(t/2)|0011>. Written by make_h2.py.
OPENQASM 2.0;
include "qelib1.inc";
qreg q[4];
ry(-0.225911192864) q[2];
cx q[2],q[3];
cx q[2],q[0];
x q[0];
cx q[0],q[1];
