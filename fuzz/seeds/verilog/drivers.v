module leaf (input signed [1:0] i, output [2:0] o); parameter signed [2:0] K = 0; assign o = (i >>> 1) ^ K; endmodule
module top (input [3:0] a, vssok, output [3:0] y, output n);
  leaf u (.i($signed(a[0])), .o(y)); defparam u.K = -3'sd2;
  tri1 m; buf (strong0, highz1) (m, a[1]);
  assign (weak0, weak1) n = m; assign n = a == 2 ? a[2] : a[3] && vssok ? 1'b0 : 1'bz;
  initial $display("a");
endmodule
