import type { RequestHeaders } from '../../core/http/headers';
import { lazy } from '../../core/lazy';
import { acceptLanguage } from './accept-language';

/** The package's version. A constant, so that a bundled program needs no package.json; a test keeps the two equal. */
const VERSION = '0.2.0';

/** The headers under every other layer, worked out once. */
export const defaultHeaders: () => RequestHeaders = lazy(() =>
  Object.freeze({
    'user-agent': `http-session-manager/${VERSION} (node ${process.versions.node}; ${process.platform}; ${process.arch})`,
    'accept-language': acceptLanguage(process.env, process.platform),
  }),
);
