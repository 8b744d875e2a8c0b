import { FilePart, HTTPRequestSerializer } from 'http-session-manager';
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
