import { readServerSentEvents } from 'http-session-manager';
import { setUp } from '../../support/manager';
import { collect, inChunks } from './collect';

const message = (data, rest = {}) => ({ event: 'message', data, ...rest });

test.each([
  ['joins data lines', 'data: a\ndata: €\n\n', [message('a\n€')]],
  ['takes any line ending', 'data:a\r\ndata:b\rdata:c\n\r\ndata:d\r\r', [message('a\nb\nc'), message('d')]],
  ['drops one space only', 'data:  a: b \n\n', [message(' a: b ')]],
  ['reads a field with no colon', 'data\n\ndata\ndata\n\n', [message(''), message('\n')]],
  ['skips comments and unknown fields', ': hi\n\nData: x\ndata : x\ndata: a\n\n', [message('a')]],
  ['drops one byte-order mark only', '\ufeffdata: \ufeffa\n\n\ufeffdata: b\n\n', [message('\ufeffa')]],
  [
    'gives a type to one event only',
    'event: add\ndata: a\n\nevent: lost\n\ndata: b\n\n',
    [message('a', { event: 'add' }), message('b')],
  ],
  [
    'keeps an id until it is changed or cleared',
    'id: 1\n\ndata: a\n\nid: 2\0\ndata: b\n\nid\ndata: c\n\n',
    [message('a', { id: '1' }), message('b', { id: '1' }), message('c')],
  ],
  ['keeps the last valid retry', 'retry: 250\n\nretry: 1s\ndata: a\n\n', [message('a', { retry: 250 })]],
  ['drops an event that never ended', 'data: a\n\ndata: b\n', [message('a')]],
  ['replaces bytes that are not UTF-8', Buffer.from('data: \xff\n\n', 'latin1'), [message('\ufffd')]],
])('it %s, however the bytes are cut', async (_, content, items) => {
  for (let size = 1; size <= Buffer.byteLength(content); size++) {
    expect(await collect(readServerSentEvents(inChunks(content, size)))).toEqual({ items });
  }
});

test.each([
  ['a line', 'data:1234\n\n:0123456789\n', /line 3 is longer than 10 bytes.*maxLineLength/],
  ['an event', `data:1234\n\n${'data\n'.repeat(12)}`, /line 14, an event's data .* 10 bytes.*maxLineLength/],
])('%s over the limit is refused', async (_, content, reason) => {
  const { items, error } = await collect(readServerSentEvents(inChunks(content), { maxLineLength: 10 }));
  expect([items, error.code]).toEqual([[message('1234')], 'ERR_TOO_LARGE']);
  expect(error.message).toMatch(reason);
});

test.each([700, 4096, 65_536])('values of every length up to 1,500 stay whole in chunks of %i bytes', async (size) => {
  const items = Array.from({ length: 1500 }, (_, n) =>
    message(''.padEnd(n, n === 900 ? 'é' : `${n},`), { id: `${n}` }),
  );
  const content = items.map(({ id, data }) => `id: ${id}\ndata: ${data}\n\n`).join('');
  expect(await collect(readServerSentEvents(inChunks(content, size)))).toEqual({ items });
});

describe('includeUnterminated', () => {
  const options = { includeUnterminated: true };

  test.each(['', '\n', '\r', '\r\n', '\n\n'])('gives a last event that ends in %j once', async (ending) => {
    const content = `data: a\n\nid: é\ndata: b\ndata: €${ending}`;
    for (let size = 1; size <= Buffer.byteLength(content); size++) {
      const { items } = await collect(readServerSentEvents(inChunks(content, size), options));
      expect(items).toEqual([message('a'), message('b\n€', { id: 'é' })]);
    }
  });

  test('does not give an event that a cut left unfinished', async () => {
    const { api } = await setUp(({ raw }, response) =>
      response.write('data: a\n\ndata: b\n', () => raw.socket.destroy()),
    );
    const result = await collect(readServerSentEvents(api.stream('events'), options));
    expect(result).toMatchObject({ items: [message('a')], error: { code: 'ERR_NETWORK' } });
  });
});

test('calls of next that overlap get the events in order, and none comes after return', async () => {
  const content = Array.from('abcdefg', (data) => `data: ${data}\n\n`).join('');
  const events = readServerSentEvents(inChunks(content, 30));
  const results = [await events.next(), ...(await Promise.all(Array.from('bcde', () => events.next())))];
  expect(results.map(({ value }) => value && value.data).join('')).toBe('abcde');
  void events.return();
  expect(await events.next()).toEqual({ done: true });
});

test('an event that ends in a CR comes at once, without waiting to see whether an LF follows', async () => {
  const { api } = await setUp((_, response) => response.write('data: now\r\r'));
  const events = readServerSentEvents(api.stream('events'));
  expect((await events.next()).value).toEqual(message('now'));
  await events.return();
});

test('whole events come before a cut', async () => {
  const { api } = await setUp(({ raw }, response) =>
    response.write('data: a\n\ndata: b\n', () => raw.socket.destroy()),
  );
  const result = await collect(readServerSentEvents(api.stream('events')));
  expect(result).toMatchObject({ items: [message('a')], error: { code: 'ERR_NETWORK' } });
});

test.each([1023, 1024, 1025, 5000])('an event of %i lines arrives whole, and so does the next', async (count) => {
  const lines = Array.from({ length: count }, (_, index) => (index % 3 === 0 ? '' : `${index}`));
  const event = `${lines.map((line) => `data:${line}\n`).join('')}\n`;
  const { items } = await collect(readServerSentEvents(inChunks(event + event)));
  expect(items).toEqual([message(lines.join('\n')), message(lines.join('\n'))]);
});
