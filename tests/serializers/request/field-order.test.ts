import { FilePart, HTTPRequestSerializer, JSONRequestSerializer } from 'http-session-manager';
import { setUp } from '../../support/manager';

const namesOf = ({ text }) => [...text.matchAll(/ name="(.*?)"/g)].map(([, name]) => name);

test('a URLSearchParams keeps its order, by which Rails groups a list of records', async () => {
  const { api, requests } = await setUp();
  const text = 'items[][qty]=1&items[][name]=a&items[][qty]=2&items[][name]=b';
  await api.post('x', new URLSearchParams(text));
  expect(decodeURIComponent(requests[0].text)).toBe(text);
});

test('a FormData keeps its order', async () => {
  const { api, requests } = await setUp();
  const form = new FormData();
  form.append('operations', '{}');
  form.append('0', new Blob(['file']));
  form.append('map', '{}');
  await api.post('x', form);
  expect(namesOf(requests[0])).toEqual(['operations', '0', 'map']);
});

test.each([
  [true, ['key', 'policy', 'file']],
  [false, ['policy', 'file', 'key']],
])("with sortKeys %s, an object's parts go as %j", async (sortKeys, names) => {
  const { api, requests } = await setUp(undefined, { requestSerializer: new HTTPRequestSerializer({ sortKeys }) });
  await api.post('x', { policy: 'p', file: FilePart.fromData('data'), key: 'k' });
  expect(namesOf(requests[0])).toEqual(names);
});

test('a Map keeps its order in JSON, and elsewhere without sortKeys', async () => {
  const { api, requests } = await setUp(undefined, {
    requestSerializer: new HTTPRequestSerializer({ sortKeys: false }),
  });
  const mapOf = (first) => new Map<unknown, unknown>().set('b', first).set(10, 2).set('2', 3);
  const map = mapOf(mapOf(1));
  await api.post('x', map, { query: map });
  await api.post('x', map, { multipart() {} });
  await api.post('x', map, { requestSerializer: new JSONRequestSerializer() });
  const form = 'b[b]=1&b[10]=2&b[2]=3&10=2&2=3';
  expect([requests[0].url, requests[0].text].map(decodeURIComponent)).toEqual([`/x?${form}`, form]);
  expect(namesOf(requests[1])).toEqual(['b[b]', 'b[10]', 'b[2]', '10', '2']);
  expect(requests[2].text).toBe('{"b":{"b":1,"10":2,"2":3},"10":2,"2":3}');
});
