* Transistors for the fuzzer's design.
.param l=0.15u
.model weak.1 pmos level=54
.global vdd
.subckt up d g size=1u
M1 d g vdd vdd weak w='2 * (size - 0.1u)' l={l}
.ends
.SUBCKT NAND2 A B Y VSS
MNA y:1 A mid VSS nch w=650n
+ l=150n m=2 $ two fingers
X2 mid B VSS VSS kit__nfet nfin=2
R1 y:1 Y 3.5
XA Y A / up size=0.6u
XB Y B up m=2
C1 Y 0 1f
.ENDS NAND2
