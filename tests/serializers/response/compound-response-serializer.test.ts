import { CompoundResponseSerializer, JSONResponseSerializer, TextResponseSerializer } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { dataOf, JSON_TYPE, receive } from './replies';

const jsonAndText = (options = {}) =>
  new CompoundResponseSerializer([new JSONResponseSerializer(), new TextResponseSerializer()], options);

describe("the manager's default", () => {
  test('prefers JSON and allows anything', async () => {
    const { api, requests } = await setUp();
    await api.get('/');
    expect(requests[0].headers.accept).toBe('application/json, text/json, */*;q=0.8');
  });

  test.each(['text/html', 'text/javascript', 'image/png', undefined])('gives bytes for the type %s', async (type) => {
    expect(await dataOf('[1]', type)).toEqual(Buffer.from('[1]'));
  });

  test('gives undefined for no content, but bytes for an empty file', async () => {
    expect(await dataOf('', undefined)).toBeUndefined();
    expect(await dataOf('', 'text/html', undefined, 204)).toBeUndefined();
    expect(await dataOf('', 'image/png')).toEqual(Buffer.alloc(0));
  });
});

test.each([
  [JSON_TYPE, [1]],
  ['text/json', [1]],
  ['text/plain', '[1]'],
  ['image/png', Buffer.from('[1]')],
])('%s goes to the first serializer that takes it', async (type, data) => {
  expect(await dataOf('[1]', type, jsonAndText())).toEqual(data);
});

test('a body that its serializer cannot decode is not passed on to the next', async () => {
  expect((await failureOf(receive('[1', 'text/json', jsonAndText()))).code).toBe('ERR_DECODE');
});

test('register moves a serializer to the front, and unregister removes it', async () => {
  const compound = jsonAndText();
  const [json, text] = compound.serializers;
  compound.register(text);
  expect(compound.serializers.map((each) => each.constructor)).toEqual([text.constructor, json.constructor]);
  expect(await dataOf('[1]', 'text/json', compound)).toBe('[1]');
  compound.unregister(text);
  expect(await dataOf('[1]', 'text/json', compound)).toEqual([1]);
});

test('Accept follows every change to its serializers', () => {
  const compound = jsonAndText();
  const [json, text] = compound.serializers;
  expect(compound.accept).toBe('application/json, text/json, text/*, */*;q=0.8');
  json.acceptableContentTypes = ['application/hal+json'];
  expect(compound.accept).toBe('application/hal+json, text/*, */*;q=0.8');
  compound.unregister(json);
  compound.unregister(text);
  expect(compound.accept).toBe('*/*');
});

test('its own statuses and types decide what is acceptable', async () => {
  const compound = jsonAndText({ acceptableStatusCodes: [404], acceptableContentTypes: [JSON_TYPE] });
  expect(await dataOf('[1]', JSON_TYPE, compound, 404)).toEqual([1]);
  expect((await failureOf(receive('a', 'text/plain', compound, 404))).code).toBe('ERR_CONTENT_TYPE');
});

test('one inside another takes only what its own serializers take', async () => {
  const inner = new CompoundResponseSerializer([new JSONResponseSerializer()]);
  const outer = new CompoundResponseSerializer([inner, new TextResponseSerializer()]);
  expect(await dataOf('a', 'text/plain', outer)).toBe('a');
  expect(() => inner.register(outer)).toThrow('cannot hold itself');
});

test('a copy has serializers of its own', async () => {
  const original = jsonAndText({ acceptableStatusCodes: [404] });
  const copy = original.copy();
  original.serializers[0].removesKeysWithNullValues = true;
  expect(await dataOf('{"a":null}', JSON_TYPE, copy, 404)).toEqual({ a: null });
});

test.each([[[JSONResponseSerializer]], [new JSONResponseSerializer()]])('%p is not a list of serializers', (list) => {
  expect(() => new CompoundResponseSerializer(list)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_CONFIG' }));
});
