* The transistors of cells.lib.
.subckt INV A Y VDD VSS
MP Y A VDD VDD pmos w=1u l=0.15u
MN Y A VSS VSS nmos w=0.65u l=0.15u
.ends
.subckt NAND2 A B Y VDD VSS
MP0 Y A VDD VDD pmos w=1u l=0.15u
MP1 Y B VDD VDD pmos w=1u l=0.15u
MN0 Y A mid VSS nmos w=0.65u l=0.15u
MN1 mid B VSS VSS nmos w=0.65u l=0.15u
.ends
