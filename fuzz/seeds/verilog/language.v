`timescale 1ns / 1ps
`define W 2
(* keep *) module \sub#1 #(parameter N = 1, parameter [1:0] K = 0) (.i({x, y}), o);
  localparam M = N - 1; input [M:0] x; input y; output [N:0] o;
  xor (strong0, weak1) #(1, 2) g [N:0] (o, {x, y}, {1'b0, K});
endmodule
module ff (C, Q, D); input C, D; output reg Q; always @(posedge C) Q <= D; endmodule
module top (input ck, input [`W:0] a, output [2:0] y, inout io);
  tri1 bus; supply0 low;
  \sub#1 #(.N(`W), .K(2'b01)) u (.i(a), .o(y));
  assign {p, q} = a[0] ? {2{a[1]}} : ~a[2 -: 2] ^ 2'hx, io = p ? q : 1'bz;
  bufif0 (bus, p, q); nand (ring, ring, io);
  ff f (ck & bus, divided, ring), g (divided, r, low);
  LATCHN l (.D(held), .GN(ck), .Q(held));
  SDFF s (.CK(ck), .D(r), .RN(own | a[0]), .SN(a[1]), .Q(own));
endmodule
