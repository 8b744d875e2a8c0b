import {
  appendFragment,
  appendPathComponent,
  appendPathExtension,
  deleteFragment,
  deleteLastPathComponent,
  deletePathExtension,
  getFragment,
  lastPathComponent,
  pathExtension,
} from 'http-session-manager/url';
import { refused } from './refused';

describe('path components', () => {
  test.each([
    ['http://host', 'a', 'http://host/a'],
    ['http://host?x=/#y/', 'a', 'http://host/a?x=/#y/'],
    ['HTTP://Host:80/a/', '/b/c/', 'HTTP://Host:80/a/b/c/'],
    ['app://host/a', '/', 'app://host/a/'],
    ['app://host/a', '', 'app://host/a'],
    ['a', 'b?c#d;e\\f', 'a/b%3Fc%23d%3Be%5Cf'],
    ['a', 'b%2Fc 100% é\n', 'a/b%2Fc%20100%25%20%C3%A9%0A'],
    ['/', '//other.example', '/other.example'],
    ['', 'https://other.example', './https://other.example'],
    ['?x', 'a', 'a?x'],
  ])('%j and %j make %j', (url, component, result) => {
    expect(appendPathComponent(url, component)).toBe(result);
  });

  test.each(['..', '.', 'a/../..', '%2E%2e', '/.%2e/'])('%j cannot be appended', (component) => {
    expect(() => appendPathComponent('/a', component)).toThrow(refused('deleteLastPathComponent'));
  });

  test.each(['https://', 'https:', 'https:/', '//'])('a component cannot become the host of %j', (url) => {
    expect(() => appendPathComponent(url, 'other.example')).toThrow(refused('Give it a host'));
  });

  test('a missing component or URL is refused', () => {
    expect(() => appendPathComponent('/a', undefined)).toThrow(refused('path component must be a string'));
    expect(() => appendPathComponent(null, 'a')).toThrow(refused('URL must be a string, not null'));
  });

  test.each([
    ['http://host/a/b%20c?x=/y#/z', 'b%20c', 'http://host/a?x=/y#/z'],
    ['http://host/a/b/', 'b', 'http://host/a'],
    ['http://host/a', 'a', 'http://host/'],
    ['http://host/', '', 'http://host/'],
    ['http://host', '', 'http://host'],
    ['file:///a', 'a', 'file:///'],
    ['a#b', 'a', '#b'],
    [new URL('app://host/a/b'), 'b', 'app://host/a'],
  ])('%s ends in %j, and is %j without it', (url, last, rest) => {
    expect([lastPathComponent(url), deleteLastPathComponent(url)]).toEqual([last, rest]);
  });
});

describe('path extensions', () => {
  test.each([
    ['http://a.example/b.tar?v=1.2#c.d', 'gz', 'http://a.example/b.tar.gz?v=1.2#c.d'],
    ['app://host/a.b/c/', 'd', 'app://host/a.b/c.d/'],
    ['ftp://host/a;v=1.2', 'txt', 'ftp://host/a.txt;v=1.2'],
    ['.profile', 'bak', '.profile.bak'],
  ])('%j and %j make %j, and come apart again', (bare, extension, whole) => {
    expect(appendPathExtension(bare, extension)).toBe(whole);
    expect([deletePathExtension(whole), pathExtension(whole)]).toEqual([bare, extension]);
  });

  test.each(['http://a.example', 'http://a.example/b.c/d?e.f', '/.profile', '/a.', '/..', '/...a', '/%2e.a'])(
    '%j has none',
    (url) => {
      expect([deletePathExtension(url), pathExtension(url)]).toEqual([url, '']);
    },
  );

  test('an extension may bring its dot, and stays within the last component', () => {
    expect(appendPathExtension('/a', '.b/../c?#')).toBe('/a.b%2F..%2Fc%3F%23');
    expect(appendPathExtension('/a', '')).toBe('/a');
  });

  test.each(['https://example', 'https://example/', '/a/..', ''])('%j cannot take one', (url) => {
    expect(() => appendPathExtension(url, 'com')).toThrow(refused('appendPathComponent'));
  });
});

describe('fragments', () => {
  test.each([
    ['a?b#c?d#e', 'c?d#e', 'a?b'],
    ['a#', '', 'a'],
    ['a?b', undefined, 'a?b'],
  ])('%j has %j, and is %j without it', (url, fragment, rest) => {
    expect([getFragment(url), deleteFragment(url)]).toEqual([fragment, rest]);
  });

  test.each([
    ['a?b', '/c?d=1', 'a?b#/c?d=1'],
    ['a#b', '#c', 'a#bc'],
    ['a', 'b #c', 'a#b%20%23c'],
    ['a', '', 'a'],
  ])('%j and %j make %j', (url, fragment, result) => {
    expect(appendFragment(url, fragment)).toBe(result);
  });
});
