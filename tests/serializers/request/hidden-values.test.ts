import {
  HTTPRequest,
  HTTPRequestSerializer,
  JSONRequestSerializer,
  MultipartRequestSerializer,
  path,
  PropertyListRequestSerializer,
} from 'http-session-manager';
import { buildQuery, mergeQuery } from 'http-session-manager/url';
import { failureOf, setUp } from '../../support/manager';
import { json } from '../../support/server';
import { refusal } from './refusal';

class Id {
  #text;
  constructor(text = 'u-7') {
    this.#text = text;
  }
  toString() {
    return this.#text;
  }
}

class Getters {
  get id() {
    return 7;
  }
}

class Sealed {
  #id = 7;
  static read(sealed) {
    return sealed.#id;
  }
}

class Filter {
  declare page?: number;
  validate() {}
}

const HIDDEN: [string, object][] = [
  ['getters on a class', new Getters()],
  ['private fields', new Sealed()],
  ['inherited fields', Object.create({ id: 7 })],
  ['symbol keys', { [Symbol('greater than')]: 7 }],
  [
    'an iterator',
    new (class {
      *[Symbol.iterator]() {
        yield 7;
      }
    })(),
  ],
];
const post = new HTTPRequest({ method: 'POST', url: 'http://example.com/' });

describe.each([
  [HTTPRequestSerializer, 'id=u-7'],
  [JSONRequestSerializer, '{"id":"u-7"}'],
  [MultipartRequestSerializer, 'name="id"\r\n\r\nu-7\r\n'],
  [PropertyListRequestSerializer, '<key>id</key><string>u-7</string>'],
])('%p', (Serializer, expected) => {
  const encode = (parameters) => new Serializer().serialize(post, parameters).body.bytes.toString();

  test('writes an object that has only text as that text', () => {
    expect(encode({ id: new Id() })).toContain(expected);
    expect(encode({ id: Object.create({ [Symbol.toPrimitive]: () => 'u-7' }) })).toContain(expected);
    expect(() => encode(new Id())).toThrow(refusal('given as the parameters'));
  });

  test.each(HIDDEN)('refuses an object that has only %s', (_, value) => {
    expect(() => encode({ a: [value] })).toThrow(refusal('"a[0]" has no fields'));
    expect(() => encode(value)).toThrow(refusal('given as the parameters has no fields'));
  });

  test('refuses a value that has only methods, but takes such parameters as none', () => {
    expect(() => encode({ a: new Filter() })).toThrow(refusal('"a" has no fields'));
    expect(() => encode(new Filter())).not.toThrow();
  });

  test('takes an instance of an empty class, and the fields of one that has text too', () => {
    expect(() => encode({ a: new (class {})() })).not.toThrow();
    expect(encode(Object.assign(new Id('other'), { id: 'u-7' }))).toContain(expected);
  });
});

test('a DELETE names its object or is not sent', async () => {
  const { api, requests } = await setUp();
  await api.delete('users', { id: new Id() }, { query: { by: [new Id('me')] } });
  expect(await failureOf(api.delete('users', new Getters()))).toEqual(refusal('no fields'));
  expect(await failureOf(api.delete('users', null, { query: new Sealed() }))).toEqual(refusal('no fields'));
  expect(requests.map(({ url }) => url)).toEqual(['/users?by%5B%5D=me&id=u-7']);
});

test.each([...HIDDEN, ['text', new Id()]])('the URL helpers refuse an object that has only %s', (_, value: never) => {
  expect(() => buildQuery(value)).toThrow(refusal('parameters'));
  expect(() => mergeQuery('/a', { id: value })).toThrow(refusal('"id"'));
  expect(() => path`users/${value}`).toThrow(refusal('path segment'));
});

test('cursors that have only text are told apart, and replace the one in the path', async () => {
  const { api, requests } = await setUp([json('a'), json('b'), json(null)]);
  const next = ({ data }) => data && { after: new Id(data) };
  for await (const page of api.paginate('x?after=0', null, { next })) expect(page.status).toBe(200);
  expect(requests.map(({ url }) => url)).toEqual(['/x?after=0', '/x?after=a', '/x?after=b']);
});
