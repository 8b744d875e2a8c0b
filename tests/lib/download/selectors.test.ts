import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { RawResponse } from 'http-session-manager';
import { failureOf, managerFor } from '../../support/manager';
import { redirect, serve } from '../../support/server';
import { breaksOff, CONTENT, file, newPlace, OTHER, RESUMED, setUpDownload, sha256, V1 } from './support';

const header = (name) => (value) => ({ headers: { [name]: value } });
const onlyFor = (which, name) => (value) => (value === which ? header(name)(value) : {});
const changing = (change) => (value) => ({ interceptors: [(request, next) => next(change(request, value))] });
const addedHeader = (name) => changing((request, value) => request.withHeader(name, value));
const addedQuery = (name) =>
  changing((request, value) => request.with({ url: `${request.url.href}?${name}=${value}` }));
const inURL = (userOf) => (value, url) => ({ baseURL: url.replace('//', `//${userOf(value)}@`) });

/** Cuts a download by a manager with `optionsFor('a')`, and downloads `content` with `optionsFor('b')`. */
async function cutThenFinish(optionsFor, content, vary = 'origin', options = {}) {
  const headers = { ...V1, vary };
  const { server, requests, to } = await setUpDownload([breaksOff(headers), file(content, headers)]);
  await failureOf(managerFor(server.url, optionsFor('a', server.url)).download('file', to));
  await managerFor(server.url, optionsFor('b', server.url)).download('file', to, options);
  expect(sha256(readFileSync(to))).toBe(sha256(content));
  return requests.slice(1).map((request) => request.headers.range);
}

test.each([
  ['a header that Vary names', header('x-file'), 'X-File'],
  ['a header that Vary does not name', header('x-file'), undefined],
  ['a header that Vary names and only the first had', onlyFor('a', 'x-file'), 'X-File'],
  ['a header that Vary names and only the second has', onlyFor('b', 'x-file'), 'X-File'],
  ['an anonymous header that Vary names', header('accept-language'), 'Accept-Language'],
  ['an anonymous header under Vary: *', header('accept-language'), '*'],
  ['a header that an interceptor adds', addedHeader('x-file'), undefined],
  ['an anonymous header that an interceptor adds', addedHeader('accept-language'), 'Accept-Language'],
  ['a query that an interceptor adds', addedQuery('file'), undefined],
  ['the user in the URL', inURL((value) => `${value}:secret`), undefined],
])('a download starts again after a change of %s', async (_, optionsFor, vary) => {
  expect((await cutThenFinish(optionsFor, OTHER, vary)).at(-1)).toBeUndefined();
});

test('a download starts again if only the 206 says that a new header chooses the file', async () => {
  const { api, to } = await setUpDownload([breaksOff(), file(OTHER, { ...V1, vary: 'X-File' })]);
  await failureOf(api.download('file', to));
  await api.download('file', to, header('x-file')('b'));
  expect(sha256(readFileSync(to))).toBe(sha256(OTHER));
});

test('a checksum does not let another header resume, and no range is asked for', async () => {
  const checksum = { algorithm: 'sha256', digest: sha256(OTHER) };
  expect(await cutThenFinish(header('x-file'), OTHER, undefined, { checksum })).toEqual([undefined]);
});

test.each([
  ['Authorization, though Vary names it', header('authorization'), 'Authorization'],
  ['an API key', header('x-api-key'), undefined],
  ['a cookie', header('cookie'), 'Cookie'],
  ['a token that an interceptor adds', addedHeader('x-auth-token'), undefined],
  ['a token that an interceptor puts in the query', addedQuery('access_token'), undefined],
  ['the password in the URL', inURL((value) => `user:${value}`), undefined],
  ['an anonymous header', header('x-request-id'), undefined],
  ['a header that only the first had, and Vary does not name', onlyFor('a', 'x-rate'), undefined],
])('a download resumes after a change of %s', async (_, optionsFor, vary) => {
  expect(await cutThenFinish(optionsFor, CONTENT, vary)).toEqual([RESUMED]);
});

test("an interceptor's header counts though a redirect to another origin leaves it behind", async () => {
  const storage = await serve([breaksOff(), file(OTHER)]);
  const { server, to } = await setUpDownload(redirect(302, `${storage.url}/blob`));
  await failureOf(managerFor(server.url, addedHeader('x-file')('a')).download('file', to));
  await managerFor(server.url, addedHeader('x-file')('b')).download('file', to);
  expect(sha256(readFileSync(to))).toBe(sha256(OTHER));
});

describe('a stored record', () => {
  /** Downloads beside a copy of `fixture`. A record is tied to its URL, which a loopback port could not match. */
  function besideFixture(fixture) {
    const { folder, to } = newPlace('greeting.txt');
    cpSync(join(__dirname, '../../fixtures/resume-record', fixture), folder, { recursive: true });
    const download = (headers, answer) => {
      const interceptors = [async (request) => new RawResponse({ request, ...answer(request.headers.range) })];
      return managerFor('https://files.example.com', { interceptors }).download('greeting.txt?lang=en', to, {
        headers,
      });
    };
    return { download, text: () => readFileSync(to, 'utf8') };
  }
  const slice = (range, body) => ({ status: 206, headers: { ...V1, 'content-range': `bytes ${range}/13` }, body });
  const restOrOther = (range) => (range ? slice('7-12', 'world!') : { body: 'other' });

  test.each([
    [{ 'x-file': 'a', 'accept-language': 'en', authorization: 'Bearer new' }, 'Hello, world!'],
    [{ 'x-file': 'b', 'accept-language': 'en' }, 'other'],
    [{ 'x-file': 'a', 'accept-language': 'fr' }, 'other'],
  ])('with selectors, under %j, gives %j', async (headers, expected) => {
    const { download, text } = besideFixture('v1-selectors');
    await download(headers, restOrOther);
    expect(text()).toBe(expected);
  });

  test('without selectors resumes under any headers, and is tied to them from then on', async () => {
    const { download, text } = besideFixture('v1');
    const some = (range) => (range === 'bytes=7-' ? slice('7-8', 'wo') : { status: 503 });
    expect((await failureOf(download({ 'x-file': 'a' }, some))).response.status).toBe(503);
    await download({ 'x-file': 'b' }, (range) => (range ? slice('9-12', 'rld!') : { body: 'other' }));
    expect(text()).toBe('other');
  });
});
