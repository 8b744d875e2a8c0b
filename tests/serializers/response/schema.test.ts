import { inspect } from 'node:util';
import * as v from 'valibot';
import { z } from 'zod';
import { failureOf, setUp } from '../../support/manager';
import { json } from '../../support/server';

async function get(body, options, status = 200) {
  const { api } = await setUp(json(body, status, { etag: '"1"' }));
  return api.get('/', undefined, options);
}

describe.each([
  ['zod', z.object({ ids: z.array(z.number()), name: z.string().trim() })],
  ['valibot', v.object({ ids: v.array(v.number()), name: v.pipe(v.string(), v.trim()) })],
])('a %s schema', (_, schema) => {
  test("gives its output as the reply's data", async () => {
    const response = await get({ ids: [1], name: ' Dawn ', extra: true }, { schema });
    expect([response.data, response.headers.etag]).toEqual([{ ids: [1], name: 'Dawn' }, '"1"']);
  });

  test('fails with the first few paths, and keeps the issues and the data', async () => {
    const body = { ids: [1, 'a', 'b', 'c', 'd'] };
    const error = await failureOf(get(body, { schema }));
    expect(error.code).toBe('ERR_SCHEMA');
    expect(error.message).toMatch(/data\.ids\[1\]: expected number; .*data\.ids\[3\]: expected number; and 2 more/);
    expect(error.cause.issues).toHaveLength(5);
    expect(error.response.data).toEqual(body);
  });

  test('prints no value that was received', async () => {
    const error = await failureOf(get({ ids: ['hunter2'], name: 'hunter2' }, { schema }));
    const printed = inspect(error, { depth: null, showHidden: true }) + JSON.stringify([error, error.cause]);
    expect(printed).toContain('data.ids[0]');
    expect(printed).not.toContain('hunter2');
  });
});

test('a schema may be asynchronous, and its own messages stay out of the error message', async () => {
  const schema = z.string().refine(async (name) => name === 'free', { error: ({ input }) => `${input} is taken` });
  expect((await get('free', { schema })).data).toBe('free');
  const error = await failureOf(get('hunter2', { schema }));
  expect(error.message).toContain('(data: failed the custom check)');
  expect(error.cause.issues[0].message).toBe('hunter2 is taken');
});

test('parse gets the data and the reply, and the schema checks what it returns', async () => {
  const parse = async (data, response) => [data.result, response.status];
  expect((await get({ result: 7 }, { parse, schema: z.array(z.number()) })).data).toEqual([7, 200]);
});

test('what parse throws reaches the caller unchanged', async () => {
  const thrown = new Error('quota exceeded');
  const parse = () => {
    throw thrown;
  };
  expect(await failureOf(get({ ok: false }, { parse }))).toBe(thrown);
});

test('an error reply goes through neither parse nor the schema', async () => {
  const parse = jest.fn();
  const error = await failureOf(get({ why: 'no' }, { parse, schema: z.number() }, 400));
  expect([error.code, error.response.data]).toEqual(['ERR_STATUS', { why: 'no' }]);
  expect(parse).not.toHaveBeenCalled();
});
