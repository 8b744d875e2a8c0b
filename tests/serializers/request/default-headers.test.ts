import { version } from '../../../package.json';
import { acceptLanguage } from '../../../serializers/request/accept-language';
import { setUp } from '../../support/manager';

test("a request names the package's version, Node's version and the user's language", async () => {
  const { api, requests } = await setUp();
  await api.get('x');
  expect(requests[0].headers).toMatchObject({
    'user-agent': `http-session-manager/${version} (node ${process.versions.node}; ${process.platform}; ${process.arch})`,
    'accept-language': acceptLanguage(process.env, process.platform),
  });
});

test.each([
  [{ LANG: 'de_CH.UTF-8' }, 'de-CH, de;q=0.9'],
  [{ LANG: 'de_DE@euro' }, 'de-DE, de;q=0.9'],
  [{ LANG: 'zh-Hant-TW' }, 'zh-Hant-TW, zh;q=0.9'],
  [{ LANG: 'es_419' }, 'es-419, es;q=0.9'],
  [{ LANG: 'de_DE', LC_MESSAGES: 'it', LC_ALL: '' }, 'it'],
  [{ LANG: 'de_DE', LC_MESSAGES: 'it', LC_ALL: 'fr' }, 'fr'],
  [{ LANG: 'en_GB', LANGUAGE: 'cy::en_GB' }, 'cy, en-GB;q=0.9, en;q=0.8'],
  [{ LANG: 'en', LANGUAGE: 'aa:bb:cc:dd:ee:ff:gg' }, 'aa, bb;q=0.9, cc;q=0.8, dd;q=0.7, ee;q=0.6, ff;q=0.5'],
  [{ LANG: 'C', LANGUAGE: 'fr' }, 'en-US, en;q=0.9'],
  [{ LANG: 'C.UTF-8' }, 'en-US, en;q=0.9'],
  [{ LANG: 'POSIX' }, 'en-US, en;q=0.9'],
  [{ LANG: 'fr\r\nX-A: 1' }, 'en-US, en;q=0.9'],
  [{}, 'en-US, en;q=0.9'],
])('the environment %j gives Accept-Language: %s', (env, expected) => {
  expect(acceptLanguage(env, 'linux')).toBe(expected);
});

test("on Windows, which sets no variable, the language is the system's", () => {
  const system = new Intl.DateTimeFormat('ja-JP-u-ca-japanese');
  const spy = jest.spyOn(Intl, 'DateTimeFormat').mockReturnValue(system);
  const value = acceptLanguage({}, 'win32');
  spy.mockRestore();
  expect(value).toBe('ja-JP, ja;q=0.9');
});
