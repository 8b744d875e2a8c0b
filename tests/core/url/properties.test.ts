import fc from 'fast-check';
import { HTTPRequest } from 'http-session-manager';
import * as helpers from 'http-session-manager/url';

const { buildQuery, mergeQuery, parseQuery, percentDecode, percentEncode, urlComponents, withComponents } = helpers;

const PIECES = [...':/?#@[];&=+%.\\ \t\naé😀', '//', '%2e', '%41', '[]', 'http:', 'app:', '__proto__'];
const text = fc.oneof(fc.string({ unit: fc.constantFrom(...PIECES) }), fc.string({ unit: 'binary' }));
const key = text.filter((name) => !name.endsWith('[]'));
const record = (value) => fc.array(fc.tuple(key, value)).map(Object.fromEntries);
const lists = record(fc.array(text, { minLength: 1 }));

function holds(...args) {
  fc.assert(fc.property(...args), { seed: 6, numRuns: 500 });
}

test('escapes and base 64 give back any text', () => {
  holds(text, (value) => {
    expect(percentDecode(percentEncode(value), { plusAsSpace: true })).toBe(value);
    expect(helpers.base64Decode(helpers.base64Encode(value))).toBe(value);
  });
});

test('decoding any bytes loses none of them', () => {
  const bytesOf = (value) =>
    Buffer.from(value)
      .toString('latin1')
      .replace(/%(..)/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  holds(fc.array(fc.integer({ min: 0x80, max: 0xff }), { size: 'medium' }), (bytes) => {
    const escaped = bytes.map((byte) => `%${byte.toString(16)}`).join('');
    expect(bytesOf(percentDecode(escaped))).toBe(String.fromCharCode(...bytes));
  });
});

test('parameters come back from their query, by this parser and the standard one', () => {
  holds(record(text), (parameters) => {
    expect(parseQuery(buildQuery(parameters))).toStrictEqual(parameters);
    expect(Object.fromEntries(new URLSearchParams(buildQuery(parameters)))).toStrictEqual(parameters);
  });
});

test('arrays come back with or without array syntax', () => {
  holds(lists, fc.boolean(), fc.boolean(), (parameters, arraySyntax, sortKeys) => {
    const query = buildQuery(parameters, { arraySyntax, sortKeys });
    expect(parseQuery(query, { duplicates: arraySyntax ? 'arrays' : 'always-arrays' })).toStrictEqual(parameters);
  });
});

test('a merged query reads as the two queries appended, whatever becomes of duplicates', () => {
  holds(text, text, fc.constantFrom('last', 'first', 'arrays', 'always-arrays'), (old, added, duplicates) => {
    const [merged, appended] = [mergeQuery, helpers.appendQuery].map((join) =>
      parseQuery(join(`/?${old}`, added, { duplicates }), { duplicates }),
    );
    expect(merged).toStrictEqual(appended);
  });
});

test('an empty change leaves any text as it was', () => {
  holds(text, (url) => {
    const results = [withComponents(url, {}), mergeQuery(url, {}), helpers.appendPathComponent(url, '')];
    expect(results).toEqual([url, url, url]);
  });
});

test('no text in one component changes another, for this parser or the standard one', () => {
  const url = 'https://me:pw@example.com:81/a;v?q#f';
  const fields = {
    user: 'username',
    password: 'password',
    path: 'pathname',
    parameterString: 'pathname',
    query: 'search',
    fragment: 'hash',
  };
  holds(fc.constantFrom(...Object.keys(fields)), text, (name, value) => {
    const changed = withComponents(url, { [name]: value });
    expect({ ...urlComponents(changed), [name]: 0 }).toEqual({ ...urlComponents(url), [name]: 0 });
    const others = ['origin', ...Object.values(fields)].filter((field) => field !== fields[name]);
    for (const field of others) expect(new URL(changed)[field]).toBe(new URL(url)[field]);
  });
});

test('a URL built from components is built again from its own', () => {
  const components = fc.record({ user: text, password: text, path: text, parameterString: text, query: lists });
  holds(components, (given) => {
    const url = helpers.urlFromComponents({ scheme: 'app', host: 'host', ...given });
    expect(urlComponents(url)).toMatchObject({ user: given.user, password: given.password });
    expect(helpers.urlFromComponents(urlComponents(url))).toBe(url);
  });
});

test('an escaped name is one path component, which can be read and removed', () => {
  const url = 'app://host/a?q=/#/f';
  holds(
    text.filter((name) => !['', '.', '..'].includes(name)),
    (name) => {
      const longer = helpers.appendPathComponent(url, percentEncode(name));
      expect(percentDecode(helpers.lastPathComponent(longer))).toBe(name);
      expect(helpers.deleteLastPathComponent(longer)).toBe(url);
    },
  );
});

test('a request gives back its query, form and credential', () => {
  const username = text.filter((name) => !name.includes(':'));
  holds(lists, lists, fc.record({ username, password: text }), (query, form, credential) => {
    const request = new HTTPRequest({ method: 'POST', url: 'https://example.com', parameters: form })
      .withQueryParameters(query)
      .withBasicCredential(credential);
    expect(request.queryParameters({ duplicates: 'always-arrays' })).toStrictEqual(query);
    expect(request.formParameters({ duplicates: 'always-arrays' })).toStrictEqual(form);
    expect(request.basicCredential()).toEqual(credential);
  });
});

test('a key with more values than a call can take as arguments is merged and read', () => {
  const merged = mergeQuery(`?${'a=1&'.repeat(200_000)}`, 'a=2', { duplicates: 'arrays' });
  expect(parseQuery(merged, { duplicates: 'arrays' }).a).toHaveLength(200_001);
});
