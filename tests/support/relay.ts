import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { Random } from './random';

/** A side is not read while this many of its bytes are on their way, so a reader that stops holds up the writer. */
const WINDOW = 128 * 1024;
/** A read of this size or more is part of a large body, and is seldom held up. */
const BULK = 16 * 1024;

/**
 * Listens in front of `target`, and passes each connection on as a network would: in pieces, some of them late.
 * Loopback alone delivers every write whole and at once, which hides races. Bytes keep their order, and a half-close or
 * a reset follows the bytes that came before it. `seeds` fix the choices, but what one read holds is up to the machine.
 */
export async function startRelay(target: AddressInfo, seeds: number[], port = 0) {
  const options = { allowHalfOpen: true, noDelay: true };
  const sockets = new Set<Socket>();
  let connections = 0;
  const server = createServer(options, (client) => {
    const onward = connect({ ...options, host: target.address, port: target.port });
    for (const socket of [client, onward]) sockets.add(socket.on('close', () => sockets.delete(socket)));
    connections++;
    carry(client, onward, new Random(...seeds, connections, 0));
    carry(onward, client, new Random(...seeds, connections, 1));
  });
  await once(server.listen(port, target.address), 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    async stop() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

/** One direction of one connection. */
function carry(from: Socket, to: Socket, random: Random) {
  let steps: Promise<unknown> = Promise.resolve();
  let inFlight = 0;
  let wasReset = false;
  const inTurn = (step: () => unknown) => (steps = steps.then(() => to.destroyed || step()));
  const regulate = () => (inFlight > WINDOW && !wasReset ? from.pause() : from.resume());
  const passOnReset = () =>
    inTurn(async () => {
      // Node takes a reset that comes together with bytes for a clean end.
      await delay(2);
      from.destroy();
      if (!to.destroyed) to.resetAndDestroy();
    });

  from.on('data', (chunk: Buffer) => {
    inFlight += chunk.length;
    regulate();
    inTurn(async () => {
      for (const { bytes, wait } of piecesOf(chunk, random)) {
        if (wait > 0) await delay(wait);
        to.write(bytes, () => ((inFlight -= bytes.length), regulate()));
      }
    });
  });
  from.on('end', () => (wasReset ? passOnReset() : inTurn(() => to.end())));
  from.on('error', passOnReset);
  onFailedWrite(from, () => {
    if (wasReset) return;
    wasReset = true;
    if (from.readableEnded) passOnReset();
    else regulate();
  });
}

/** How one read is sent on: each piece, and the milliseconds to wait before it. */
function piecesOf(chunk: Buffer, random: Random) {
  if (!random.chance(chunk.length < BULK ? 75 : 5)) return [{ bytes: chunk, wait: 0 }];
  // A read nearly always ends where a TLS record does, so its last bytes are the ones that complete the record.
  const tail = () => chunk.length - 1 - random.below(Math.min(40, chunk.length));
  const anywhere = () => random.below(chunk.length);
  const cuts = random.pick([[tail], [tail], [tail], [anywhere], [anywhere, tail], [() => 0]]).map((cut) => cut());
  const edges = [0, ...cuts.sort((a, b) => a - b), chunk.length];
  return edges
    .slice(1)
    .map((end, index) => ({ bytes: chunk.subarray(edges[index], end), wait: index && random.pick([1, 1, 1, 2, 3]) }))
    .filter(({ bytes }) => bytes.length > 0);
}

/** Node destroys a socket when a write fails. That would lose what the peer sent before its reset, such as an alert. */
function onFailedWrite(socket: Socket, listener: () => void) {
  for (const method of ['_write', '_writev']) {
    const write = socket[method].bind(socket);
    socket[method] = (...parameters) => {
      const done = parameters.pop();
      write(...parameters, (error?: Error) => {
        if (error) listener();
        done();
      });
    };
  }
}
