// Three rows of two cells. In rows.def the nets n and m run side by side on met2, and u has no routing.
module rows (a, b, c, d, e, y, z, w);
  input a, b, c, d, e;
  output y, z, w;
  wire n, m, u;

  NAND2 g0 (.A(a), .B(b), .Y(n));
  INV g1 (.A(n), .Y(y));
  NAND2 g2 (.A(c), .B(d), .Y(m));
  INV g3 (.A(m), .Y(z));
  INV g4 (.A(e), .Y(u));
  INV g5 (.A(u), .Y(w));
endmodule
