// Worker threads load an HTTP server on loopback, which compresses on the thread pool.
'use strict';
const crypto = require('crypto');
const http = require('http');
const zlib = require('zlib');
const { once } = require('events');
const { Worker, isMainThread, parentPort, workerData } = require('worker_threads');

const HOST = '127.0.0.1';

async function load({ port, seed }) {
    const agent = new http.Agent({ keepAlive: true });
    const hash = crypto.createHash('sha256');
    for (let i = 0; i < 1000; i++) {
        const request = http.get({ host: HOST, port, agent, path: `/${seed * 1000 + i}` });
        const [response] = await once(request, 'response');
        for await (const chunk of response.pipe(zlib.createGunzip()))
            hash.update(chunk);
    }
    agent.destroy();
    parentPort.postMessage(hash.digest('hex'));
}

async function serve() {
    const server = http.createServer((request, response) => {
        const number = Number(request.url.slice(1));
        zlib.gzip(Buffer.alloc(100 << number % 12, request.url), (_, body) => response.end(body));
    });
    await once(server.listen(0, HOST), 'listening');
    const port = server.address().port;
    const workers = [1, 2, 3, 4].map((seed) => new Worker(__filename, { workerData: { port, seed } }));
    console.log((await Promise.all(workers.map((worker) => once(worker, 'message')))).join('\n'));
    server.close();
}

if (isMainThread)
    serve();
else
    load(workerData);
