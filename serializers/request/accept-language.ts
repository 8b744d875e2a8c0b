const MOST_LANGUAGES = 6;
// language[_Script][_TERRITORY], then a codeset, a modifier or an extension, none of which is sent.
const LOCALE = /^([a-z]{2,3})(?:[_-]([a-z]{4}))?(?:[_-]([a-z]{2}|\d{3}))?(?:$|[.@_-])/i;

/** The user's languages as an Accept-Language value (RFC 9110 §12.5.4), such as `de-CH, de;q=0.9`. */
export function acceptLanguage(env: Readonly<Record<string, string | undefined>>, platform: string): string {
  const locale = env.LC_ALL || env.LC_MESSAGES || env.LANG || systemLocale(platform);
  // As in gettext, LANGUAGE lists preferences but is ignored under the "C" locale, which Intl too reads as en-US.
  const locales = LOCALE.test(locale) ? [...(env.LANGUAGE?.split(':') ?? []), locale] : ['en-US'];
  return [...new Set(locales.flatMap(languageTags))]
    .slice(0, MOST_LANGUAGES)
    .map((tag, rank) => (rank === 0 ? tag : `${tag};q=0.${10 - rank}`))
    .join(', ');
}

/** The first use of Intl takes tens of milliseconds, and on Linux it knows nothing that the environment did not say. */
function systemLocale(platform: string): string {
  return platform === 'linux' || typeof Intl === 'undefined' ? 'C' : Intl.DateTimeFormat().resolvedOptions().locale;
}

/** The locale's own tag, then its bare language. */
function languageTags(locale: string): string[] {
  const [, language, script, region] = LOCALE.exec(locale) ?? [];
  if (!language) return [];
  return [[language.toLowerCase(), script, region?.toUpperCase()].filter(Boolean).join('-'), language.toLowerCase()];
}
