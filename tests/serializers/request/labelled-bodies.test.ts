import { HTTPRequestSerializer } from 'http-session-manager';
import { setUp } from '../../support/manager';
import { parseMultipart } from './parse-multipart';

const labelled = (type) => ({ headers: { 'Content-Type': type } });

test.each(['application/json', 'Application/JSON; charset=utf-8', 'application/merge-patch+json'])(
  'parameters labelled %s are sent as JSON',
  async (type) => {
    const { api, requests } = await setUp();
    await api.post('x', { a: [1n] }, labelled(type));
    expect(requests).toMatchObject([{ text: '{"a":[1]}', headers: { 'content-type': type } }]);
  },
);

test('parameters labelled multipart/form-data are sent as parts', async () => {
  const { api, requests } = await setUp();
  await api.post('x', { a: 1 }, labelled('multipart/form-data'));
  expect(await parseMultipart(requests[0])).toEqual([{ name: 'a', value: '1' }]);
});

test("a label does not replace a user's own encoding", async () => {
  class OwnBody extends HTTPRequestSerializer {
    override encodeBody() {
      return 'own';
    }
  }
  class OwnQuery extends HTTPRequestSerializer {
    override queryString() {
      return 'own';
    }
  }
  const { api, requests } = await setUp();
  const serializers = [new OwnBody(), new OwnQuery(), new HTTPRequestSerializer({ encodeQuery: () => 'own' })];
  for (const requestSerializer of serializers) {
    await api.post('x', { a: 1 }, { requestSerializer, ...labelled('application/json') });
  }
  expect(requests.map(({ text }) => text)).toEqual(['own', 'own', 'own']);
});
