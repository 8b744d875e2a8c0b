import { HTTPRequest } from '../../../core/http-request';

/** The `request` of a task whose method or URL was too bad to build one from. It is never sent. */
export const UNBUILT_REQUEST = new HTTPRequest({ url: 'http://request.invalid/' });
