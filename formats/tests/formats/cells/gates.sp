* The cells of gates.lib. Each device is on one line, since a test edits them.
.subckt BUF A Y VDD VSS
MN1 low A VSS VSS nch w=0.42u l=0.15u
MP1 low A VDD VDD pch w=0.64u l=0.15u
MN2 Y low VSS VSS nch w=1.3u l=0.15u
MP2 Y low VDD VDD pch w=2u l=0.15u
.ends
.subckt NAND2 A B Y VDD VSS
MNA Y A stack VSS nch w=0.65u l=0.15u
MNB stack B VSS VSS nch w=0.65u l=0.15u
MPA Y A VDD VDD pch w=1u l=0.15u
MPB Y B VDD VDD pch w=1u l=0.15u
.ends
.subckt OR2 A B Y VDD VSS
MNA low A VSS VSS nch w=0.42u l=0.15u
MNB low B VSS VSS nch w=0.42u l=0.15u
MPA stack A VDD VDD pch w=0.84u l=0.15u
MPB low B stack VDD pch w=0.84u l=0.15u
MNY Y low VSS VSS nch w=0.65u l=0.15u
MPY Y low VDD VDD pch w=1u l=0.15u
.ends
.subckt AO21 A B C Y VDD VSS
MNA low A nstack VSS nch w=0.65u l=0.15u
MNB nstack B VSS VSS nch w=0.65u l=0.15u
MNC low C VSS VSS nch w=0.42u l=0.15u
MPA pstack A VDD VDD pch w=1u l=0.15u
MPB pstack B VDD VDD pch w=1u l=0.15u
MPC low C pstack VDD pch w=1u l=0.15u
MNY Y low VSS VSS nch w=0.65u l=0.15u
MPY Y low VDD VDD pch w=1u l=0.15u
.ends
.subckt MUX2 A B C Y VDD VSS
MNC notc C VSS VSS nch w=0.42u l=0.15u
MPC notc C VDD VDD pch w=0.64u l=0.15u
MNA A notc picked VSS nch w=0.42u l=0.15u
MPA A C picked VDD pch w=0.64u l=0.15u
MNB B C picked VSS nch w=0.42u l=0.15u
MPB B notc picked VDD pch w=0.64u l=0.15u
MNY Y picked VSS VSS nch w=0.65u l=0.15u
MPY Y picked VDD VDD pch w=1u l=0.15u
.ends
