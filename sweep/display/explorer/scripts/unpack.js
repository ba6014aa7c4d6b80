// Undoes packing.py.

/** The bytes that are held, compressed and in base 64, as an element's text. */
async function inflate(element) {
  const text = atob(element.textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** The `count` values whose bytes begin at `start`. */
function unpack(bytes, start, count, packing) {
  const values = new Float64Array(count);
  let code = 0;
  for (let i = 0; i < count; i++) {
    let zigzag = 0;
    for (let plane = 0; plane < 4; plane++) zigzag |= bytes[start + plane * count + i] << (8 * plane);
    code += (zigzag >>> 1) ^ -(zigzag & 1);
    values[i] = valueOfCode(code, packing);
  }
  return values;
}

function valueOfCode(code, packing) {
  if (code === 0) return 0;
  if (code === packing.nan) return NaN;
  if (Math.abs(code) === packing.infinity) return code * Infinity;
  const leastMantissa = 10 ** (packing.digits - 1);
  const codesADecade = 9 * leastMantissa;
  const rank = Math.abs(code) - 1;
  const mantissa = Math.sign(code) * (leastMantissa + (rank % codesADecade));
  const shift = Math.floor(rank / codesADecade) + packing.leastExponent - (packing.digits - 1);
  // Powers of ten up to 1e22 are exact, so this gives whole numbers, such as flags, exactly. Parsing is slower.
  if (shift <= 0 && shift >= -22) return mantissa / 10 ** -shift;
  return Number(`${mantissa}e${shift}`);
}
