// A PLC made of the npm package iso-on-tcp, which answers each message with its bytes reversed.
// Usage: node iso_reverse.js call|listen PORT LOCAL_TSAP REMOTE_TSAP    (TSAPs: four hex digits)
// @ts-check
'use strict';

const net = require('net');
const { ISOOnTCPClient } = require('iso-on-tcp');

const [role, port, localTsap, remoteTsap] = process.argv.slice(2);

/**
 * @param {net.Socket} socket
 * @param {string} calling
 * @param {string} called
 * @returns {ISOOnTCPClient}
 */
function serve(socket, calling, called) {
    const peer = new ISOOnTCPClient(socket, {
        srcTSAP: parseInt(calling, 16),
        dstTSAP: parseInt(called, 16),
    });
    peer.on('data', (/** @type {Buffer} */ message) => {
        console.log(`received ${message.toString('hex')}`);
        peer.write(Buffer.from(message).reverse());
    });
    peer.on('error', (/** @type {Error} */ error) => console.error(error.message));
    return peer;
}

if (role === 'call') {
    serve(net.connect(Number(port), '127.0.0.1'), localTsap, remoteTsap).connect();
} else {
    net.createServer((socket) => serve(socket, remoteTsap, localTsap))
        .listen(Number(port), '127.0.0.1');
}
