import { join } from 'node:path';
import { CompoundResponseSerializer, HTTPResponseSerializer, JSONResponseSerializer } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { json, reply } from '../../support/server';
import { tempFolder } from '../../support/temp';
import { dataOf, JSON_TYPE, receive } from './replies';

function decodingWith(decode, options = undefined) {
  return Object.assign(new HTTPResponseSerializer(options), { decode });
}

const shouting = (options = undefined) => decodingWith(async (body) => [String(body).toUpperCase()], options);
const fault = new Error('no good');
const rejecting = () => decodingWith(() => Promise.reject(fault));

const CALLS = [
  ['a request', (api, options) => api.get('/', undefined, options)],
  ['a poll', (api, options) => api.poll('/', undefined, options)],
  ['a page', (api, options) => api.paginate('/', undefined, options)[Symbol.asyncIterator]().next()],
  ['a stream', (api, options) => api.stream('/', undefined, options)],
  ['a download', (api, options) => api.download('/', join(tempFolder(), 'file'), options)],
] as const;

test('data is what an async decode resolves to, in a compound serializer and for parse too', async () => {
  const { api } = await setUp(reply(200, {}, 'hi'), { responseSerializer: shouting() });

  expect((await api.get('/', undefined, { parse: (data) => data[0] })).data).toBe('HI');
  expect(await dataOf('hi', 'text/plain', new CompoundResponseSerializer([shouting()]))).toEqual(['HI']);
});

test("another library's promise is awaited, and data with a key called then is not", async () => {
  const thenable = decodingWith(() => ({ then: (resolve) => resolve(7) }));

  expect(await dataOf('', undefined, thenable)).toBe(7);
  expect(await dataOf('{"then":1}', JSON_TYPE)).toEqual({ then: 1 });
});

test('a decode that rejects is ERR_DECODE, with the cause and the body', async () => {
  const error = await failureOf(receive('hi', 'text/plain', rejecting()));

  expect(error).toMatchObject({ code: 'ERR_DECODE', cause: fault, response: { data: Buffer.from('hi') } });
});

test('the built-in serializers still decode at once', () => {
  const compound = new CompoundResponseSerializer([new JSONResponseSerializer()]);

  expect(compound.decode(Buffer.from('[1]'), { headers: { 'content-type': JSON_TYPE } } as never)).toEqual([1]);
});

test('until sees the decoded data of each round of a poll', async () => {
  let round = 0;
  const { api } = await setUp((_, response) => response.end(++round < 3 ? 'busy' : 'done'), {
    responseSerializer: shouting(),
  });

  const { data } = await api.poll('/', undefined, { interval: 1, until: ({ data }) => data[0] === 'DONE' });

  expect([data, round]).toEqual([['DONE'], 3]);
});

describe.each(CALLS)('the error body of %s', (_, call) => {
  test('is awaited', async () => {
    const { api } = await setUp(reply(400, {}, 'no'));

    const error = await failureOf(call(api, { responseSerializer: shouting() }));

    expect([error.code, error.response.data]).toEqual(['ERR_STATUS', ['NO']]);
  });

  test('stays undecoded if decode rejects', async () => {
    const { api } = await setUp(reply(400, {}, 'no'));

    const error = await failureOf(call(api, { responseSerializer: rejecting() }));

    expect([error.code, error.response.data]).toEqual(['ERR_STATUS', Buffer.from('no')]);
  });

  test('does not hold up a cancel', async () => {
    const { api } = await setUp(reply(400, {}, 'no'));
    const controller = new AbortController();
    const responseSerializer = decodingWith(() => new Promise(() => controller.abort()));

    const error = await failureOf(call(api, { responseSerializer, signal: controller.signal }));

    expect(error.code).toBe('ERR_CANCELLED');
  });
});

test('a download of the wrong type is refused with its body', async () => {
  const { api } = await setUp(json({ why: 'sign in' }));
  const responseSerializer = shouting({ acceptableContentTypes: ['image/png'] });

  const error = await failureOf(api.download('/', join(tempFolder(), 'file'), { responseSerializer }));

  expect([error.code, error.response.data]).toEqual(['ERR_CONTENT_TYPE', { why: 'sign in' }]);
});
