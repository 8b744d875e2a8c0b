import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { afterTest } from './cleanup';
import { listen } from './server';
import { until } from './until';

/** The two ends of a relayed connection. */
async function connection() {
  const server = createServer({ allowHalfOpen: true });
  const { port } = await listen(server, { relay: true });
  const client = connect({ port, host: '127.0.0.1', allowHalfOpen: true });
  afterTest(() => client.destroy());
  const [accepted] = await once(server, 'connection');
  return { client, server: accepted as Socket };
}

function readsOf(socket: Socket) {
  const reads: Buffer[] = [];
  socket.on('data', (chunk) => reads.push(chunk));
  return reads;
}

describe.each([
  ['client', 'server'],
  ['server', 'client'],
])('from the %s to the %s', (sender, receiver) => {
  const ends = () => connection().then((sockets): Socket[] => [sockets[sender], sockets[receiver]]);

  test('small writes arrive in pieces, and in order', async () => {
    const [from, to] = await ends();
    const [sent, reads] = [randomBytes(3000), readsOf(to)];
    for (let at = 100; at <= sent.length; at += 100) {
      from.write(sent.subarray(at - 100, at));
      while (to.bytesRead < at) await once(to, 'data');
    }
    expect(Buffer.concat(reads)).toEqual(sent);
    expect(reads.length).toBeGreaterThan(30);
  });

  test('a half-close follows its bytes, and leaves the other direction open', async () => {
    const [from, to] = await ends();
    const [question, answer] = [readsOf(to), readsOf(from)];
    from.end('question');
    await once(to, 'end');
    to.end('answer');
    await once(from, 'end');
    expect([question.join(''), answer.join('')]).toEqual(['question', 'answer']);
  });

  test('a reset arrives as a reset', async () => {
    const [from, to] = await ends();
    from.resetAndDestroy();
    expect(await once(to.resume(), 'error')).toMatchObject([{ code: 'ECONNRESET' }]);
  });

  test('a write to a closed socket is answered with a reset', async () => {
    const [from, to] = await ends();
    to.destroy();
    from.on('error', () => {});
    await until(() => (from.write('.'), from.destroyed));
    expect(from.errored).toMatchObject({ code: expect.stringMatching(/EPIPE|ECONNRESET/) });
  });

  test('a reader that stops holds up the writer, and then gets everything', async () => {
    const [from, to] = await ends();
    const [block, blocks] = [Buffer.alloc(2 ** 20), 64];
    for (let count = 0; count < blocks; count++) from.write(block);
    from.end();
    await delay(300); // Nothing marks that bytes have stopped moving.
    expect(from.writableFinished).toBe(false);
    await once(to.resume(), 'end');
    expect(to.bytesRead).toBe(blocks * block.length);
  });
});
