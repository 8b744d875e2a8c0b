import { HTTPSessionManager, JSONResponseSerializer } from 'http-session-manager';

class EnvelopeSerializer extends JSONResponseSerializer {}

class PhotosAPI extends HTTPSessionManager {
  constructor() {
    super({ responseSerializer: new EnvelopeSerializer() });
  }
}

function open(archive) {
  try {
    PhotosAPI.unarchive(archive);
    return 'opened';
  } catch ({ code }) {
    return code;
  }
}

console.log(JSON.stringify(process.argv[2] ? open(process.argv[2]) : new PhotosAPI().archive()));
