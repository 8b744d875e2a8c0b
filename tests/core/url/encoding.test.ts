import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { base64Decode, base64Encode, percentDecode, percentEncode, toURL } from 'http-session-manager/url';
import { refused } from './refused';

describe('percent escapes', () => {
  test('every reserved character is escaped, and no unreserved one', () => {
    expect(percentEncode("!*'();:@&=+$,/?%#[] é")).toBe(
      '%21%2A%27%28%29%3B%3A%40%26%3D%2B%24%2C%2F%3F%25%23%5B%5D%20%C3%A9',
    );
    expect(percentEncode('aZ09-._~')).toBe('aZ09-._~');
    expect(percentEncode('\ud800')).toBe('%EF%BF%BD');
  });

  test('a plus is a space only when asked', () => {
    expect(percentDecode('a+b%2B')).toBe('a+b+');
    expect(percentDecode('a+b%2B', { plusAsSpace: true })).toBe('a b+');
  });

  test.each(['%', '%2', '%zz', '%E9', '%C0%AF', '%E0%80%AF', '%ED%A0%80', '%F0%8F%BF%BF', '%F4%90%80%80', '%E2%82'])(
    '%j stays as written, and what is beside it is decoded',
    (malformed) => {
      expect(percentDecode(`%c3%a9${malformed}%20`)).toBe(`é${malformed} `);
    },
  );

  test('text is decoded once', () => {
    expect(percentDecode('%2541')).toBe('%41');
  });
});

describe('base 64', () => {
  test('text is written as UTF-8 on one line', () => {
    expect(base64Encode('é'.repeat(300))).toBe('w6nDqcOp'.repeat(100));
  });

  test.each(['Pz8/Pg==', 'Pz8_Pg', 'Pz\r\n8/ *Pg=', 'Pz8/Ł=Pg'])('%j is read', (text) => {
    expect(base64Decode(text)).toBe('???>');
  });
});

describe('toURL', () => {
  test.each([
    ['https://example.com/a?b#c', 'https://example.com/a?b#c'],
    ['app:open', 'app:open'],
    ['x://host/a', 'x://host/a'],
    ['C:\\My files\\a#1.txt', 'file:///C:/My%20files/a%231.txt'],
    ['\\\\server\\share\\a', 'file://server/share/a'],
  ])('%s is %s', (text, href) => {
    expect(toURL(text).href).toBe(href);
  });

  test.each([
    ['/tmp/100% a?#.txt', resolve('/tmp/100% a?#.txt')],
    ['./a', resolve('a')],
    ['../a', resolve('../a')],
    ['~/a', join(homedir(), 'a')],
  ])('%s is a file', (text, path) => {
    expect(fileURLToPath(toURL(text))).toBe(path);
  });

  test('with a base, a path is a reference', () => {
    expect(toURL('/b?x', 'https://example.com/a').href).toBe('https://example.com/b?x');
    expect(toURL('../c', new URL('app://host/a/b/')).href).toBe('app://host/a/c');
  });

  test.each([null, undefined, '', 'example.com/a', '//example.com', 'https://'])('%j is no URL', (text) => {
    expect(toURL(text)).toBeUndefined();
  });

  test('a base that is no URL is refused', () => {
    expect(() => toURL('/a', 'example.com')).toThrow(refused('the base must be'));
  });
});

test.each([percentEncode, percentDecode, base64Encode, base64Decode, toURL])('%p refuses a number', (helper) => {
  expect(() => helper(1)).toThrow(refused('must be a string, not number'));
});
