// Undoes packing.py.
"use strict";

async function inflated(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

// Gives a function of a branch's row and a column. NaN is no value.
async function unpacked({ codes, length, rows, offset, resolution }, columns) {
  const planes = new Uint8Array(await (await inflated(codes)).arrayBuffer());
  const values = new Int32Array(length);
  for (let at = 0, code = 0; at < length; at++) {
    let folded = 0;
    for (let byte = at, shift = 0; byte < planes.length; byte += length, shift += 8) folded |= planes[byte] << shift;
    values[at] = code += (folded >>> 1) ^ -(folded & 1);
  }
  return (row, column) => {
    const code = values[rows[row] * columns + column];
    return code ? Math.round((code + offset) * resolution * 100) / 100 : NaN;
  };
}
