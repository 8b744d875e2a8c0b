const { WorkerResponseSerializer } = require('http-session-manager');

test('a worker decodes under jest', async () => {
  const serializer = new WorkerResponseSerializer({ module: require.resolve('./count.cjs') });

  expect(await serializer.decode(Buffer.from('[1, 2, 3]'), { status: 200, headers: {} })).toBe(3);
});
