import { runProgram } from '../../support/run-program';
import { serve } from '../../support/server';
import { counting, passTime, setUpCached } from './cached-api';

const date = 'Sun, 01 Mar 2020 00:00:00 GMT';

test.each([
  'Sun, 01 Mar 2020 00:01:00 GMT',
  'SUN, 01 MAR 2020 00:01:00 gmt',
  'Sunday, 01-Mar-20 00:01:00 GMT',
  'Sun Mar  1 00:01:00 2020',
  'Sun, 01 Mar 2020 00:00:60 GMT',
])('the Expires "%s" is a minute after its Date', async (expires) => {
  const { api } = await setUpCached(counting({ date, expires }));
  await api.get('x');
  passTime(50);
  expect((await api.get('x')).data).toBe(1);
  passTime(20);
  expect((await api.get('x')).data).toBe(2);
});

test.each([
  { expires: '2050-01-01T00:00:00Z' },
  { expires: 'Sat, 01 Jan 2050 00:00:00 PST' },
  { expires: 'Sat, 01 Jan 2050 00:00:00' },
  { expires: 'Sat, 01 Jan 49 00:00:00 GMT' },
  { expires: 'Thu, 31 Feb 2050 00:00:00 GMT' },
  { expires: 'Sat, 01 Jan 2050 24:00:00 GMT' },
  { 'last-modified': '2001' },
])('%j is no HTTP date, and gives no lifetime', async (headers) => {
  const { api } = await setUpCached(counting({ date, ...headers }));
  await api.get('x');
  expect((await api.get('x')).data).toBe(2);
});

test('an asctime date is in GMT, whatever the time zone', async () => {
  const { url } = await serve(counting({ date, expires: 'Sat Feb 29 23:00:00 2020' }));
  const program = `
    const api = new hsm.HTTPSessionManager({ baseURL: '${url}', cache: new hsm.MemoryCache() });
    await api.get('x');
    console.log(String((await api.get('x')).data));`;
  expect((await runProgram(program, { TZ: 'America/Los_Angeles' })).stdout).toBe('2\n');
});
