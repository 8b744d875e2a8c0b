import { HTTPRequestSerializer, HTTPSessionManager, MemoryCache, SecurityPolicy } from 'http-session-manager';
import { certificate, presenting } from '../../support/certificates';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { json, redirect, serve } from '../../support/server';
import { collect } from '../streaming/collect';

const page = (data, next?) => json(data, 200, next ? { link: `<${next}>; rel="next"` } : {});
const urls = (requests) => requests.map(({ url }) => url);

async function pagesOf(pages) {
  const { items, error } = await collect(pages);
  return { data: items.map(({ data }) => data), error };
}

test('a page is fetched only when it is asked for', async () => {
  const { api, requests } = await setUp([page(1, '?page=2'), page(2)]);
  const pages = api.paginate('items', { size: 5 });
  await api.queue.onIdle();
  expect(requests).toEqual([]);

  expect((await pages.next()).value.data).toBe(1);
  await api.queue.onIdle();
  expect(requests).toHaveLength(1);

  expect(await pagesOf(pages)).toEqual({ data: [2] });
  expect(urls(requests)).toEqual(['/items?size=5', '/items?page=2']);
});

test('maxPages ends the loop', async () => {
  const { api, requests } = await setUp([page(1, '2'), page(2, '3'), page(3)]);
  expect(await pagesOf(api.paginate('1', null, { maxPages: 2 }))).toEqual({ data: [1, 2] });
  expect(requests).toHaveLength(2);
});

test('a page that fails, or a signal, ends the loop with its error', async () => {
  const { api } = await setUp([page(1, '2'), json({}, 500), page(1, '2')]);
  expect(await pagesOf(api.paginate('1'))).toMatchObject({ data: [1], error: { code: 'ERR_STATUS' } });

  const aborter = new AbortController();
  const pages = api.paginate('1', null, { signal: aborter.signal });
  await pages.next();
  aborter.abort();
  expect(await failureOf(pages.next())).toMatchObject({ code: 'ERR_CANCELLED' });
});

test.each([{ maxPages: 0 }, { next: 'cursor' }, { maxpages: 1 }])('the options %p are refused', async (options) => {
  const { api } = await setUp();
  expect((await pagesOf(api.paginate('x', null, options as never))).error.code).toBe('ERR_INVALID_REQUEST');
});

describe('the Link header', () => {
  test.each([
    ['</no>; rel=prev, </yes>; rel=next', '/yes'],
    ['</yes?a=1,2;3>;REL = "Last  NEXT"', '/yes?a=1,2;3'],
    ['</no>; title="a, </no>; rel=next \\" b"; rel=prev, <yes>; rel=next', '/v1/yes'],
    ['</no>; rel=prev; rel=next, </no>; rel=next-archive, </yes>; crossorigin; rel=next ', '/yes'],
    ['</no>; rel=next; anchor="/other", </yes>; anchor="items"; rel=next', '/yes'],
    ['junk, , </yes>; rel=next', '/yes'],
    [['</no>; rel=first', '</yes>; rel=next'], '/yes'],
    ['</next>; rel=prev; title="next"', undefined],
  ])('%p leads to %p', async (link, expected) => {
    const { api, requests } = await setUp([json(1, 200, { link }), page(2)]);
    expect((await pagesOf(api.paginate('v1/items'))).error).toBeUndefined();
    expect(requests[1]?.url).toBe(expected);
  });

  test.each([
    ['/2; rel="next"', 'ERR_DECODE'],
    ['</2>; rel="next', 'ERR_DECODE'],
    ['<ftp://127.0.0.1/2>; rel=next', 'ERR_REDIRECT'],
  ])('%p is an error, not the end', async (link, code) => {
    const { api } = await setUp(json(1, 200, { link }));
    expect(await pagesOf(api.paginate('1'))).toMatchObject({ data: [1], error: { code } });
  });

  test('is relative to where a redirect led, and is followed with a GET', async () => {
    const { api, requests } = await setUp([redirect(307, '/v2/search'), page(1, 'more'), page(2)]);
    await pagesOf(api.paginate('search', null, { method: 'POST', body: 'q', headers: { 'content-type': 'a/b' } }));
    expect(requests[2]).toMatchObject({ method: 'GET', url: '/v2/more', text: '' });
    expect(requests[2].headers['content-type']).toBeUndefined();
  });
});

describe('next', () => {
  test("gives parameters to lay over the first page's", async () => {
    const { api, requests } = await setUp([json('a'), json('b'), json('')]);
    const next = async ({ data }) => data && { cursor: data };
    expect(await pagesOf(api.paginate('x', { q: 1 }, { method: 'POST', next }))).toEqual({ data: ['a', 'b', ''] });
    expect(requests.map(({ text }) => text)).toEqual(['q=1', 'cursor=a&q=1', 'cursor=b&q=1']);
  });

  test('gives a URL, in place of the Link header', async () => {
    const { api, requests } = await setUp([page('?after=é', '/no'), page(null, '/no')]);
    await pagesOf(api.paginate<string>('x', null, { next: ({ data }) => data }));
    expect(urls(requests)).toEqual(['/x', '/x?after=%C3%A9']);
  });

  test('may not give a number', async () => {
    const { api } = await setUp();
    const { error } = await pagesOf(api.paginate('x', null, { next: () => 2 as never }));
    expect(error.message).toContain('next returned a number');
  });
});

test.each([
  ['a link to itself', [page(1, '#more')], {}, [1]],
  ['a link back to the first page', [page(1, '/b'), page(2, '/a?q=1')], {}, [1, 2]],
  ['a cursor that comes again', [json('x'), json('y'), json('x')], { next: ({ data }) => ({ data }) }, ['x', 'y', 'x']],
  ['a cursor that is null', [json(1)], { next: () => ({ cursor: null }) }, [1]],
])('%s is reported as a loop before any page is read twice', async (_, handlers, options, data) => {
  const { api, requests } = await setUp(handlers);
  const result = await pagesOf(api.paginate('a', { q: 1 }, options));
  expect(result).toMatchObject({ data, error: { code: 'ERR_REDIRECT', message: expect.stringContaining('loop') } });
  expect(requests).toHaveLength(data.length);
});

describe('secrets', () => {
  const managers = { headers: { 'x-manager': 'hush' }, query: { key: 'hush' } };
  const calls = {
    headers: { 'x-call': 'hush', accept: 'a/b' },
    query: { token: 'hush', page: 1 },
    requestSerializer: new HTTPRequestSerializer({ headers: { 'x-serializer': 'hush' } }),
  };

  test.each(['the same', 'a trusted'])('follow a link to %s origin, without doubling its query', async (which) => {
    const other = await serve(page(2));
    const next = `${which === 'a trusted' ? other.url : ''}/x?page=2`;
    const { api, requests } = await setUp([page(1, next), page(2)], { ...managers, trustedOrigins: [other.url] });
    await pagesOf(api.paginate('x', null, calls));
    expect([...requests, ...other.requests][1]).toMatchObject({
      url: '/x?page=2&token=hush&key=hush',
      headers: { 'x-manager': 'hush', 'x-call': 'hush', 'x-serializer': 'hush' },
    });
  });

  test.each([
    ['a link', (url) => page(0, url)],
    ['a redirect', (url) => redirect(302, url)],
  ])('do not follow %s to another origin, nor its own links', async (_, leave) => {
    const other = await serve([page(1, '/2'), page(2)]);
    const { api } = await setUp(leave(`${other.url}/1`), managers);
    await pagesOf(api.paginate('x', null, calls));
    expect(other.requests).toMatchObject(['/1', '/2'].map((url) => ({ url, headers: { accept: 'a/b' } })));
    expect(JSON.stringify(other.requests.map(({ headers }) => headers))).not.toContain('hush');
  });

  test('cannot be aimed at the base URL by another origin', async () => {
    const { api, server } = await setUp(page(1), managers);
    const other = await serve(page(1, `${server.url}/private`));
    expect((await pagesOf(api.paginate(other.url))).error.message).toContain(`Add ${other.url} to trustedOrigins`);
    expect(server.requests).toEqual([]);
  });

  test('of a manager with no base URL do not change origin', async () => {
    const other = await serve(page(2));
    const first = await serve(page(1, other.url));
    const { error } = await pagesOf(managerFor(undefined, managers).paginate(first.url));
    expect(error.message).toContain(`Add ${other.url} to trustedOrigins`);
    expect(other.requests).toEqual([]);
  });

  test('a link leaves https for http only if the call allows it', async () => {
    const plain = await serve(page(2));
    const securityPolicy = new SecurityPolicy({ allowInvalidCertificates: true, validatesDomainName: false });
    const { api } = await setUp(page(1, plain.url), { securityPolicy }, { tls: presenting(await certificate()) });
    expect(await pagesOf(api.paginate('x'))).toMatchObject({ data: [1], error: { code: 'ERR_REDIRECT' } });
    expect(await pagesOf(api.paginate('x', null, { redirect: { allowInsecure: true } }))).toEqual({ data: [1, 2] });
  });
});

test('a page on another origin gets no secret from an interceptor or a subclass', async () => {
  const other = await serve(page(2));
  const home = await serve(page(1, `${other.url}/more?signature=s`));
  class API extends HTTPSessionManager {
    override buildRequest(...args: Parameters<HTTPSessionManager['buildRequest']>) {
      const request = super.buildRequest(...args);
      return request.withHeader('x-key', 'secret').with({ url: `${request.url}&key=secret` });
    }
  }
  const interceptors = [(request, next) => next(request.withHeader('authorization', 'secret'))];

  const { data } = await pagesOf(closing(new API({ baseURL: home.url, interceptors })).paginate('items?a=1'));

  expect([data, urls(other.requests)]).toEqual([[1, 2], ['/more?signature=s']]);
  expect(home.requests[0].headers).toMatchObject({ authorization: 'secret', 'x-key': 'secret' });
  expect(Object.values(other.requests[0].headers)).not.toContain('secret');
});

test("a link to the same origin keeps the base URL's user and password", async () => {
  const { url, requests } = await serve([(request, response) => page(1, `${url}/2`)(request, response), page(2)]);
  await pagesOf(managerFor(url.replace('//', '//a:b@')).paginate('1'));
  expect(requests.map(({ headers }) => headers.authorization)).toEqual(['Basic YTpi', 'Basic YTpi']);
});

test.each([
  ['the path', 'items?page=1&size=5', undefined],
  ['query', 'items', { page: 1, size: 5 }],
])('a parameter from next replaces the one of that name in %s', async (_, path, query) => {
  const { api, requests } = await setUp(page(1));
  await pagesOf(api.paginate(path, null, { query, next: () => ({ page: 2 }), maxPages: 2 }));
  expect(urls(requests)).toEqual(['/items?page=1&size=5', '/items?size=5&page=2']);
});

test.each([
  ['x?filter[owner]=me&filter[after]=1', undefined, { filter: { after: 9 } }, 'filter[owner]=me&filter[after]=9'],
  ['x', { page: { number: 1, size: 5 } }, { page: { number: 2 } }, 'page[size]=5&page[number]=2'],
  ['x', { page: { number: 1, size: 5 } }, { 'page[number]': 2 }, 'page[size]=5&page[number]=2'],
  ['x', { page: { number: 1, size: 5 } }, '?page[number]=2', 'page[number]=2&page[size]=5'],
  ['x?page=1', undefined, new URLSearchParams('page=2'), 'page=2'],
])('after %s with the query %j, the next page %j keeps the other fields', async (path, query, next, expected) => {
  const { api, requests } = await setUp(page(1));
  await pagesOf(api.paginate(path, null, { query, next: () => next, maxPages: 2 }));
  expect(decodeURIComponent(requests[1].url)).toBe(`/x?${expected}`);
});

test.each([
  ['parameters', () => ({ scroll: 'same' })],
  ['a URL', () => '?scroll=same'],
])('with next and maxPages, %s may repeat, and the cache does not answer for the server', async (_, next) => {
  const pages = [1, 2, 3, 4].map((data) => json(data, 200, { 'cache-control': 'max-age=60' }));
  const { api, requests } = await setUp(pages, { cache: new MemoryCache() });
  expect(await pagesOf(api.paginate('items', null, { next, maxPages: 4 }))).toEqual({ data: [1, 2, 3, 4] });
  expect(urls(requests)).toEqual(['/items', ...Array(3).fill('/items?scroll=same')]);
});

test('maxPages alone does not let a link repeat', async () => {
  const { api } = await setUp(page(1, '/items'));
  expect((await pagesOf(api.paginate('items', null, { maxPages: 4 }))).error.code).toBe('ERR_REDIRECT');
});
