`timescale 1ns/1ps
`define WIDTH 4
`ifdef NEVER
garbage
`endif
module flop (d, ck, q); input d, ck; output reg q; always @(posedge ck) q <= d; endmodule
(* keep *) module slice #(parameter N = 2) (input [N-1:0] a, output [0:N-1] y);
  nand #1 row [N-1:0] (y, a, {N{1'b1}});
endmodule
module top (a, \b.c , y, io);
  input [`WIDTH-1:0] a; input \b.c ; output [3:0] y; inout io; supply0 gnd;
  slice #(.N(2)) low (.a(a[1:0]), .y(y[0 +: 2])), high (a[3:2], {y[2], w});
  flop f (w, \b.c , y[3]); /* a black box */ RAM ram (.D({a, 4'hA}), .Q(r));
  bufif1 (io, r, a[0]);
  assign v = a[0] ? ~a[1] & gnd : a[2];
endmodule
