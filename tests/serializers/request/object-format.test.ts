import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HTTPRequestSerializer, HTTPSessionManager, MultipartRequestSerializer } from 'http-session-manager';
import { closing, setUp } from '../../support/manager';
import { json } from '../../support/server';
import { parseMultipart } from './parse-multipart';
import { refusal } from './refusal';

const dots = () => new HTTPRequestSerializer({ objectFormat: 'dots' });
const urlsOf = (requests) => requests.map(({ url }) => decodeURIComponent(url));

test.each([
  ['indices', { sort: [{ dir: 'up' }], a: { b: { c: [1] } } }, 'a.b.c[0]=1&sort[0].dir=up'],
  ['brackets', { sort: [{ dir: 'up' }], a: { b: [1, 2] } }, 'a.b[]=1&a.b[]=2&sort[].dir=up'],
  ['repeat', { sort: [{ dir: 'up' }], a: { b: [1, 2] } }, 'a.b=1&a.b=2&sort.dir=up'],
  ['comma', { a: new Map([['b', [1, 2]]]) }, 'a.b=1,2'],
] as const)('dots go with %s in a query and in multipart', async (arrayFormat, parameters, expected) => {
  const requestSerializer = new MultipartRequestSerializer({ objectFormat: 'dots', arrayFormat });
  const { api, requests } = await setUp(undefined, { requestSerializer });
  await api.get('x', parameters);
  await api.post('x', parameters);
  expect(urlsOf(requests)[0]).toBe(`/x?${expected}`);
  expect((await parseMultipart(requests[1])).map(({ name, value }) => `${name}=${value}`).join('&')).toBe(expected);
});

test('a default query merges by field with dots, which are plain text otherwise', async () => {
  const { api, requests } = await setUp(undefined, { query: { page: { number: 1, size: 5 }, 'v.major': 1 } });
  await api.get('x', { page: { number: 2 }, v: 3 }, { requestSerializer: dots() });
  await api.get('x', { page: 'all' }, { requestSerializer: dots() });
  await api.get('x', { page: 'all', v: 3 });
  expect(urlsOf(requests)).toEqual([
    '/x?page.number=2&v=3&page.size=5',
    '/x?page=all&v.major=1',
    '/x?page=all&v=3&v.major=1',
  ]);
});

test('the next page replaces dotted fields of the path and the query', async () => {
  const { api, requests } = await setUp([json({ page: { number: 2, at: 'b' } }), json('x?page.at=c'), json(null)], {
    requestSerializer: dots(),
  });
  const options = { query: { page: { at: 'a', size: 5 } }, next: ({ data }) => data };
  for await (const page of api.paginate('x?page.number=1', null, options)) expect(page.status).toBe(200);
  expect(urlsOf(requests)).toEqual([
    '/x?page.number=1&page.at=a&page.size=5',
    '/x?page.size=5&page.at=b&page.number=2',
    '/x?page.at=c&page.size=5',
  ]);
});

test('copies and archives carry objectFormat, and lack it while it is unset', () => {
  const api = closing(new HTTPSessionManager());
  expect(api.requestSerializer.objectFormat).toBe('brackets');
  expect(JSON.stringify(api.archive())).not.toContain('objectFormat');
  api.requestSerializer.objectFormat = 'dots';
  for (const other of [api.copy(), HTTPSessionManager.unarchive(api.archive())]) {
    expect(closing(other).requestSerializer.queryString({ a: { b: 1 } })).toBe('a.b=1');
  }
  expect(() => (api.requestSerializer.objectFormat = 'dot' as never)).toThrow(refusal('dots', 'ERR_INVALID_CONFIG'));
});

test('a version 1 archive of a custom serializer class opens', () => {
  class Signed extends HTTPRequestSerializer {}
  class API extends HTTPSessionManager {
    constructor() {
      super({ requestSerializer: new Signed() });
    }
  }
  const text = readFileSync(join(__dirname, '../../fixtures/archive/version-1-custom-serializer.json'), 'utf8');
  expect(closing(API.unarchive(text)).requestSerializer).toBeInstanceOf(Signed);
});
