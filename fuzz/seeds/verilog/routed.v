module routed (in, out);
  input in;
  output [1:0] out;
  wire n;
  BUF u0 (.A(in), .Y(n));
  inner u (.a(n), .y(out[0]));
  BUF \r[2] (.A(n), .Y(out[1]));
endmodule

module inner (input a, output y);
  BUF \1 (.A(a), .Y(y));
endmodule
