import { urlComponents, urlFromComponents, withComponents } from 'http-session-manager/url';
import { refused } from './refused';

const WHOLE = 'app://me:pw@host:81/a;v=1?q=1#f';

test.each([
  [
    WHOLE,
    {
      scheme: 'app',
      user: 'me',
      password: 'pw',
      host: 'host',
      port: '81',
      path: '/a',
      parameterString: 'v=1',
      query: 'q=1',
      fragment: 'f',
    },
  ],
  ['HTTP://a%40b@[::1]:80', { scheme: 'HTTP', user: 'a@b', host: '[::1]', port: '80' }],
  ['file:///a%20b', { scheme: 'file', host: '', path: '/a%20b' }],
  ['mailto:me@example.com', { scheme: 'mailto', path: 'me@example.com' }],
  ['//host/a;b/../c?#', { host: 'host', path: '/a;b/../c', query: '', fragment: '' }],
  ['#a?b', { fragment: 'a?b' }],
  ['', {}],
])('%j comes apart and goes back together', (url, components) => {
  expect(urlComponents(url)).toStrictEqual(components);
  expect(urlFromComponents(components)).toBe(url);
});

test('a password may hold a colon or an at sign', () => {
  expect(urlComponents('http://me:a:b@c@host')).toMatchObject({ user: 'me', password: 'a:b@c', host: 'host' });
});

test('a backslash ends the host of a web URL, as it does for new URL', () => {
  const url = 'https://a.example\\@b.example/';
  expect(urlComponents(url).host).toBe(new URL(url).host);
});

test.each([
  [{ scheme: 'https:' }, 'https://me:pw@host:81/a;v=1?q=1#f'],
  [{ scheme: null }, '//me:pw@host:81/a;v=1?q=1#f'],
  [{ user: 'a@b/', password: ':%41#' }, 'app://a%40b%2F:%3A%2541%23@host:81/a;v=1?q=1#f'],
  [{ user: null }, 'app://:pw@host:81/a;v=1?q=1#f'],
  [{ user: null, password: null, port: null }, 'app://host/a;v=1?q=1#f'],
  [{ host: '::1', port: 0 }, 'app://me:pw@[::1]:0/a;v=1?q=1#f'],
  [{ host: null }, 'app:/a;v=1?q=1#f'],
  [{ path: '@b/c%20;?#' }, 'app://me:pw@host:81/@b/c%20%3B%3F%23;v=1?q=1#f'],
  [{ path: null }, 'app://me:pw@host:81/;v=1?q=1#f'],
  [{ parameterString: 'a;b/?' }, 'app://me:pw@host:81/a;a;b%2F%3F?q=1#f'],
  [{ query: '?a=#', fragment: '#b#' }, 'app://me:pw@host:81/a;v=1?a=%23#b%23'],
  [{ query: { a: ['&', 2] } }, 'app://me:pw@host:81/a;v=1?a=%26&a=2#f'],
  [{ parameterString: null, query: {}, fragment: null, host: undefined }, 'app://me:pw@host:81/a'],
])('the change %j gives %s', (changes, result) => {
  expect(withComponents(WHOLE, changes)).toBe(result);
});

test('a change of scheme does not change the host', () => {
  expect(new URL(withComponents('smb://domain\\me@host/a', { scheme: 'https' })).host).toBe('host');
});

test('a path is never read as a host or a scheme', () => {
  expect(urlFromComponents({ path: '//other.example' })).toBe('/.//other.example');
  expect(urlFromComponents({ path: 'a:b' })).toBe('./a:b');
  expect(() => withComponents('https://host/other.example', { host: null })).toThrow(refused('Give it a host'));
});

test.each([
  ...['a@b', 'a/b', 'a\\b', 'a?', 'a#', 'cafe:80', 'a\tb', '[::1]@b', '[a]'].map((host) => [{ host }, '"host"']),
  ...[-1, 1.5, 65536, '80@b', ''].map((port) => [{ port }, '"port"']),
  [{ scheme: 'https://b/' }, '"scheme"'],
  [{ host: null, port: 80 }, 'needs a host'],
  [{ hots: 'a' }, 'Did you mean "host"'],
  [undefined, 'must be an object'],
])('the change %j is refused', (changes, words) => {
  expect(() => withComponents(WHOLE, changes)).toThrow(refused(words));
});
