import fc from 'fast-check';
import { FilePart, JSONResponseSerializer, MultipartRequestSerializer } from 'http-session-manager';
import { setUp } from '../support/manager';

jest.setTimeout(120_000);

const SEEDED = { seed: 8, numRuns: 100 };

const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: fc.constantFrom(...'a &=+%#?;[]"\'\r\né😀') }));
const pairs = fc.array(fc.tuple(text, text), { minLength: 1, maxLength: 6 });

/** The body as Node's own `Response` reads it, which shares no code with what wrote it. */
const formOf = ({ headers, body }) =>
  new Response(body, { headers: { 'content-type': headers['content-type'] } }).formData();

/** A stable sort, since the values of one name must keep their order. */
const byName = (entries) => [...entries].sort(([a], [b]) => Number(a > b) - Number(a < b));

describe('what a server reads is what was sent', () => {
  test('in a query', async () => {
    const { api, requests } = await setUp();
    const property = fc.asyncProperty(pairs, async (sent) => {
      await api.get('a', new URLSearchParams(sent));
      expect([...new URL(requests.at(-1).url, 'http://a').searchParams]).toEqual(sent);
    });
    await fc.assert(property, SEEDED);
  });

  test('in a form', async () => {
    const { api, requests } = await setUp();
    const property = fc.asyncProperty(pairs, async (sent) => {
      await api.post('a', new URLSearchParams(sent));
      expect([...new URLSearchParams(requests.at(-1).text)]).toEqual(sent);
    });
    await fc.assert(property, SEEDED);
  });

  test('in nested parameters, where each value is found under the names that lead to it', async () => {
    const { api, requests } = await setUp();
    const key = fc.string({ minLength: 1, unit: fc.constantFrom(...'ab &=%.é😀') });
    const { tree } = fc.letrec((tie) => ({
      tree: fc.dictionary(key, fc.oneof({ maxDepth: 3 }, text, fc.array(text), tie('tree')), { maxKeys: 3 }),
    }));
    const leaves = (value, name) => {
      if (typeof value === 'string') return [[name, value]];
      if (Array.isArray(value)) return value.map((item) => [`${name}[]`, item]);
      return Object.entries(value).flatMap(([each, member]) => leaves(member, name ? `${name}[${each}]` : each));
    };
    const property = fc.asyncProperty(tree, async (sent) => {
      await api.post('a', sent as object);
      expect(byName(new URLSearchParams(requests.at(-1).text))).toEqual(byName(leaves(sent, '')));
    });
    await fc.assert(property, SEEDED);
  });

  test('in a multipart body of fields and files', async () => {
    const { api, requests } = await setUp(undefined, { requestSerializer: new MultipartRequestSerializer() });
    const name = fc.string({ minLength: 1, unit: fc.constantFrom(...'aé😀 ";=\r\n-') });
    const file = fc.record({ filename: name, bytes: fc.uint8Array().map((bytes) => [...bytes]) });
    const property = fc.asyncProperty(fc.dictionary(name, fc.oneof(text, file), { minKeys: 1 }), async (sent) => {
      const asPart = (value) =>
        value.bytes ? FilePart.fromData(Buffer.from(value.bytes), { filename: value.filename }) : value;
      await api.post('a', new Map(Object.entries(sent).map(([key, value]) => [key, asPart(value)])));
      const received = [];
      for (const [key, value] of await formOf(requests.at(-1))) {
        if (typeof value === 'string') received.push([key, value]);
        else received.push([key, { filename: value.name, bytes: [...new Uint8Array(await value.arrayBuffer())] }]);
      }
      const filesLast = ([, a], [, b]) => Number(typeof a !== 'string') - Number(typeof b !== 'string');
      expect(received).toEqual(byName(Object.entries(sent)).sort(filesLast));
    });
    await fc.assert(property, SEEDED);
  });
});

describe('JSON is read as JSON.parse reads it, but for big integers', () => {
  const outcome = (read) => {
    try {
      return read();
    } catch (error) {
      return error.name === 'SyntaxError' || error.code === 'ERR_DECODE' ? 'malformed' : error;
    }
  };
  const rounded = { reviver: (_, value) => (typeof value === 'bigint' ? Number(value) : value) };
  const expectSame = (json, options = {}) => {
    const read = () => new JSONResponseSerializer(options).decode(Buffer.from(json), { headers: {} } as never);
    expect(outcome(read)).toEqual(outcome(() => JSON.parse(json)));
  };

  test('in any document', () => {
    const property = fc.property(fc.json({ stringUnit: 'binary' }), (json) => expectSame(`[${json}]`, rounded));
    fc.assert(property, { seed: 8, numRuns: 1000 });
  });

  test('in a document that has been damaged next to one', () => {
    const BIG = '12345678901234567890';
    const whole = `{"a":[${BIG},-${BIG},"${BIG}",",${BIG},\\\\",1.${BIG}],"__proto__":${BIG},"b":1,"b":${BIG}}`;
    const edit = fc.tuple(fc.nat(whole.length), fc.nat(2), fc.constantFrom('', BIG, ...'"\\,:[]{}-+.e0 \n\v'));
    const property = fc.property(fc.array(edit, { maxLength: 3 }), (edits) => {
      const json = edits.reduce((all, [at, cut, added]) => all.slice(0, at) + added + all.slice(at + cut), whole);
      expectSame(json, rounded);
    });
    fc.assert(property, { seed: 8, numRuns: 3000 });
  });
});
