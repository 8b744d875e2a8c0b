import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { listen } from './server';

/** A SOCKS5 proxy for one test, which records where it is asked to go. It reaches every name at 127.0.0.1. */
export async function serveSocks({ password = undefined as string | undefined } = {}) {
  const asked: string[] = [];
  async function negotiate(client) {
    let unread = Buffer.alloc(0);
    const collect = (chunk) => (unread = Buffer.concat([unread, chunk]));
    client.on('data', collect);
    const take = async (count) => {
      while (unread.length < count) await once(client, 'data');
      const taken = unread.subarray(0, count);
      unread = unread.subarray(count);
      return taken;
    };
    const counted = async () => take((await take(1))[0]);
    await take(1);
    await counted();
    client.write(Buffer.of(5, password ? 2 : 0));
    if (password) {
      await take(1);
      const isRight = `${await counted()}:${await counted()}` === `ann:${password}`;
      client.write(Buffer.of(1, isRight ? 0 : 1));
      if (!isRight) return client.end();
    }
    const type = (await take(4))[3];
    const host =
      type === 1 ? (await take(4)).join('.') : type === 3 ? String(await counted()) : (await take(16), '::1');
    const port = (await take(2)).readUInt16BE();
    client.off('data', collect);
    asked.push(host);
    const answer = (code) => client.write(Buffer.of(5, code, 0, 1, 0, 0, 0, 0, 0, 0));
    const onward = connect(port, type === 4 ? '::1' : '127.0.0.1', () => (answer(0), client.pipe(onward).pipe(client)));
    onward.on('error', () => (answer(5), client.end()));
    client.on('close', () => onward.destroy());
  }
  const server = createServer((client) => negotiate(client).catch(() => client.destroy()));
  const { port } = await listen(server, { relay: true });
  return { asked, address: `127.0.0.1:${port}` };
}
