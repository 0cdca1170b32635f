// Three chains of 6, 5 and 3 cells on two clocks, with inversions, trailing-edge cells, a reset, a cell that is not
// scanned, and a mode bit that the set-up writes.
// RICH adds a clock gate, a lock-up latch, a three-state bus, a bidirectional pad and a memory.
// COMPACTOR shows the first two chains only in XORs.
module adder (a, b, carry_in, sum);
  input [1:0] a, b;
  input carry_in;
  output [2:0] sum;
  wire carry;
  ADD low (.A(a[0]), .B(b[0]), .CI(carry_in), .S(sum[0]), .CO(carry));
  ADD high (.A(a[1]), .B(b[1]), .CI(carry), .S(sum[1]), .CO(sum[2]));
endmodule

module chip (clk_a, clk_b, rst_n, tck, se, oe, si, pi, pad, so, po);
  input clk_a, clk_b, rst_n, tck, se, oe;
  input [2:0] si;
  input [3:0] pi;
`ifdef RICH
  inout pad;
`else
  input pad;
`endif
  output [2:0] so;
  output [2:0] po;
  wire [5:0] a;
  wire [4:0] b;
  wire [2:0] c, sum;
  wire [9:0] n;
  wire [1:0] read;

  BUF clock_tree (.A(clk_a), .Y(ck_a));
  INV clock_inverter (.A(ck_a), .Y(ck_a_n));
  DFF mode_reg (.D(pi[0]), .CK(tck), .Q(mode));
  DFF free_reg (.D(n[1]), .CK(ck_a), .Q(free));

  adder add (.a({a[2], b[1]}), .b({c[0], a[4]}), .carry_in(pi[1]), .sum(sum));
  NAND2 g0 (.A(a[3]), .B(b[0]), .Y(n[0]));
  XOR2 g1 (.A(n[0]), .B(c[1]), .Y(n[1]));
  AOI21 g2 (.A(pi[2]), .B(b[2]), .C(a[0]), .Y(n[2]));
  MUX2 g3 (.A(n[1]), .B(sum[2]), .S(b[3]), .Y(n[3]));
  XOR2 g4 (.A(a[5]), .B(pad_in), .Y(n[4]));
  NAND2 g5 (.A(free), .B(c[2]), .Y(n[5]));
  XOR2 g6 (.A(b[4]), .B(shared), .Y(n[6]));
  AOI21 g7 (.A(a[1]), .B(mode), .C(pi[3]), .Y(n[7]));
  MUX2 g8 (.A(n[2]), .B(read[1]), .S(a[2]), .Y(n[8]));
  XOR2 g9 (.A(sum[0]), .B(pi[0]), .Y(n[9]));
  assign po = {n[3], sum[1], n[4]};

  SDFF a0 (.D(n[1]), .SI(si[0]), .SE(se), .CK(ck_a_n), .RN(1'b1), .SN(1'b1), .Q(a[0]));
  SDFF a1 (.D(sum[1]), .SI(a[0]), .SE(se), .CK(ck_a_n), .RN(1'b1), .SN(1'b1), .Q(a[1]), .QN(a1_n));
  SDFF a2 (.D(n[2]), .SI(a1_n), .SE(se), .CK(ck_a), .RN(rst_n), .SN(1'b1), .Q(a[2]));
  SDFF a3 (.D(n[3]), .SI(a[2]), .SE(se), .CK(ck_a), .RN(1'b1), .SN(rst_n), .Q(a[3]));
  INV shift_inverter (.A(a[3]), .Y(a3_n));
  SDFF a4 (.D(n[4]), .SI(a3_n), .SE(se), .CK(ck_a), .RN(rst_n), .SN(1'b1), .Q(a[4]));
  SDFF a5 (.D(n[9]), .SI(a[4]), .SE(se), .CK(ck_a), .RN(1'b1), .SN(1'b1), .Q(a[5]), .QN(a5_n));

  SDFF b0 (.D(n[6]), .SI(si[1]), .SE(se), .CK(gated), .RN(1'b1), .SN(1'b1), .Q(b[0]));
  SDFF b1 (.D(n[7]), .SI(b[0]), .SE(se), .CK(gated), .RN(1'b1), .SN(1'b1), .Q(b[1]));
  SDFF b2 (.D(sum[0]), .SI(b[1]), .SE(se), .CK(gated), .RN(1'b1), .SN(1'b1), .Q(b[2]));
  SDFF b3 (.D(n[0]), .SI(locked), .SE(se), .CK(clk_b), .RN(rst_n), .SN(1'b1), .Q(b[3]));
  SDFF b4 (.D(sum[2]), .SI(b[3]), .SE(se), .CK(clk_b), .RN(1'b1), .SN(1'b1), .Q(b[4]));

  MUX2 chain_select (.A(1'b0), .B(si[2]), .S(mode), .Y(c_in));
  SDFF c0 (.D(n[5]), .SI(c_in), .SE(se), .CK(clk_b), .RN(1'b1), .SN(1'b1), .Q(c[0]));
  SDFF c1 (.D(n[8]), .SI(c[0]), .SE(se), .CK(clk_b), .RN(1'b1), .SN(1'b1), .Q(c[1]));
  SDFF c2 (.D(n[6]), .SI(c[1]), .SE(se), .CK(clk_b), .RN(1'b1), .SN(1'b1), .Q(c[2]));

`ifdef RICH
  NAND2 enable (.A(c[0]), .B(pi[2]), .Y(run));
  GATE gate (.CK(ck_a), .E(run), .SE(se), .GCK(gated));
  LATCHN lockup (.D(b[2]), .GN(ck_a), .Q(locked));
  INV other_driver (.A(a[4]), .Y(a4_n));
  TBUF drive0 (.A(c[1]), .EN(a[4]), .Y(shared));
  TBUF drive1 (.A(pi[1]), .EN(a4_n), .Y(shared));
  PAD io (.A(b[1]), .EN(oe), .IO(pad), .Y(pad_in));
  RAM memory (.CK(clk_b), .A(a[1:0]), .Q(read));
`else
  BUF gate (.A(ck_a), .Y(gated));
  DFF lockup (.D(b[2]), .CK(ck_a_n), .Q(locked));
  assign shared = c[1];
  assign pad_in = pad;
  assign read = a[1:0];
`endif

`ifdef COMPACTOR
  NAND2 x0 (.A(a5_n), .B(b[4]), .Y(x_both));
  NAND2 x1 (.A(a5_n), .B(x_both), .Y(x_first));
  NAND2 x2 (.A(b[4]), .B(x_both), .Y(x_second));
  NAND2 x3 (.A(x_first), .B(x_second), .Y(so[0]));
  XOR2 x4 (.A(b[4]), .B(c[2]), .Y(so[1]));
  assign so[2] = c[2];
`else
  assign so = {c[2], b[4], a5_n};
`endif
endmodule
