// Encodes messages into buffers, keeps the newest and compresses some. Node.js takes buffers and
// zlib's state from malloc, and frees them when it collects garbage. The argument is a scale.
const zlib = require("zlib");

const count = Math.ceil(12000 * Number(process.argv[2]));
const recent = new Array(1000).fill(Buffer.alloc(0));
let bytes = 0;
for (let id = 0; id < count; id++) {
    const body = Buffer.alloc(5000 + (id * 7919) % 60000, `message ${id} `);
    recent[id % recent.length] = Buffer.concat([Buffer.from(JSON.stringify({ id })), body]);
    if (id % 16 === 0)
        bytes += zlib.inflateSync(zlib.deflateSync(body, { level: 1 })).length;
}
console.log(bytes);
