// The cells of cells.lib, and the memory of chip.v, for Icarus Verilog. Each pin is a net of its own, to be forced.
module BUF (input A, output Y); assign Y = A; endmodule
module INV (input A, output Y); assign Y = ~A; endmodule
module NAND2 (input A, B, output Y); assign Y = ~(A & B); endmodule
module XOR2 (input A, B, output Y); assign Y = A ^ B; endmodule
module AOI21 (input A, B, C, output Y); assign Y = ~(A & B | C); endmodule
module MUX2 (input A, B, S, output Y); assign Y = S ? B : A; endmodule
module ADD (input A, B, CI, output S, CO); assign S = A ^ B ^ CI, CO = A & B | A & CI | B & CI; endmodule
module TBUF (input A, EN, output Y); assign Y = EN ? A : 1'bz; endmodule
module PAD (input A, EN, inout IO, output Y); assign IO = EN ? A : 1'bz; buf (Y, IO); endmodule
module DFF (input D, CK, output reg Q); always @(posedge CK) Q <= #1 D; endmodule
module LATCHN (input D, GN, output reg Q); always @* if (!GN) Q <= #1 D; endmodule
module GATE (input CK, E, SE, output GCK); reg open; always @* if (!CK) open <= #1 E | SE; assign GCK = CK & open; endmodule
module SDFF (input D, SI, SE, CK, RN, SN, output reg Q, output QN);
  always @(posedge CK or negedge RN or negedge SN) Q <= #1 !RN ? 1'b0 : !SN ? 1'b1 : SE ? SI : D;
  assign QN = ~Q;
endmodule
module RAM (input CK, input [1:0] A, output [1:0] Q); assign Q = 2'bxx; endmodule
