import { execFileSync } from 'node:child_process';
import { PropertyListRequestSerializer, PropertyListResponseSerializer } from 'http-session-manager';
import { dataOf } from '../serializers/response/replies';
import { setUp } from '../support/manager';
import { EVERY_TYPE } from '../support/property-list';

const PRELUDE = String.raw`
import plistlib, sys
from datetime import datetime
from math import inf, nan
every_type = {
  'strings': ['', ' ', ' a\tb\n', '<&>]]>"\'', '\xe9\u20ac\U0001f600', '007'],
  '': 'an empty key',
  ' <key> ': [True, False],
  'integers': [0, -1, 2**53 - 1, 2**53, -2**63, 2**64 - 1],
  'reals': [1.5, -0.0, 1e21, 5e-324, inf, -inf, nan],
  'dates': [datetime(2001, 12, 31, 23, 59, 59), datetime(1, 1, 1)],
  'data': [b'', bytes(range(256))],
  'empty': [[], {}],
}
`;

const python = (source, input = undefined) =>
  execFileSync('/usr/bin/python3', ['-c', PRELUDE + source], { input, maxBuffer: Infinity });

function readFromPlistlib(format, value = 'every_type') {
  const body = python(`sys.stdout.buffer.write(plistlib.dumps(${value}, fmt=plistlib.${format}))`);
  return dataOf(body, 'application/x-plist', new PropertyListResponseSerializer());
}

test('plistlib reads every type that we send, and carriage returns', async () => {
  const { api, requests } = await setUp(undefined, { requestSerializer: new PropertyListRequestSerializer() });
  await api.post('/', [EVERY_TYPE, { 'a\r': 'b\r\nc' }]);
  expect(python('print(ascii(plistlib.loads(sys.stdin.buffer.read())))', requests[0].body).toString()).toBe(
    python(String.raw`print(ascii([every_type, {'a\r': 'b\r\nc'}]))`).toString(),
  );
});

test.each(['FMT_XML', 'FMT_BINARY'])('we read every type that plistlib writes as %s', async (format) => {
  expect(await readFromPlistlib(format)).toEqual(EVERY_TYPE);
});

test('a large list with shared values reads the same in both formats', async () => {
  const records = `[{'id': i * 7919, 'name': '\\u20ac' * (i % 40), 'same': every_type['empty']} for i in range(40000)]`;

  const binary = await readFromPlistlib('FMT_BINARY', records);

  expect(binary).toHaveLength(40000);
  expect(JSON.stringify(binary)).toBe(JSON.stringify(await readFromPlistlib('FMT_XML', records)));
});

test('we read what only the binary format holds', async () => {
  const values = '[plistlib.UID(7), plistlib.UID(2**64 - 1), None, datetime(2020, 1, 2, 3, 4, 5, 123000)]';

  expect(await readFromPlistlib('FMT_BINARY', values)).toEqual([
    { CF$UID: 7 },
    { CF$UID: 2n ** 64n - 1n },
    null,
    new Date('2020-01-02T03:04:05.123Z'),
  ]);
});
