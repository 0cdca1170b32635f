module counter (input ck, rn, se, si, en, output so, output [1:0] y);
  wire [2:0] q, n;
  GATE gate (.CK(ck), .E(1'b1), .GCK(gck));
  XOR2 x0 (.A(q[0]), .B(en), .Y(n[0]));
  NAND2 g1 (q[0], q[1], n[1]);
  not (n[2], q[2]);
  SDFF f0 (.D(n[0]), .SI(si), .SE(se), .CK(ck), .RN(rn), .Q(q[0]));
  SDFF f1 (.D(n[1]), .SI(q[0]), .SE(se), .CK(gck), .RN(rn), .Q(q[1]));
  LATCH lockup (.D(q[1]), .G(ck), .Q(held));
  SDFF f2 (.D(n[2]), .SI(held), .SE(se), .CK(ck), .RN(rn), .Q(q[2]), .QN());
  TBUF pad (.A(n[0]), .E(rn), .Y(y[0]));
  assign {so, y[1]} = {q[2], n[1]};
endmodule
