module gates (input a, b, c, d, e, output y, z, sum, carry);
  NAND2 nand2 (.A(a), .B(b), .Y(n1));
  OR2 or2 (.A(c), .B(d), .Y(n2));
  AO21 ao21 (.A(n1), .B(n2), .C(e), .Y(n3));
  BUF buffer (.A(n3), .Y(y));
  MUX2 mux2 (.A(n1), .B(d), .C(c), .Y(z));
  HALF half (.A(a), .B(e), .S(sum), .C(carry));
endmodule
