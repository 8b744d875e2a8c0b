import {
  HTTPSessionError,
  HTTPSessionManager,
  JSONRequestSerializer,
  path,
  type ProgressHandler,
} from 'http-session-manager';

class PhotosAPI extends HTTPSessionManager {
  constructor() {
    super({ baseURL: 'http://127.0.0.1:4010/v1', requestSerializer: new JSONRequestSerializer() });
  }

  addPhoto(id: string, file: string, onUploadProgress?: ProgressHandler) {
    return this.post<{ bytes: number }>(
      path`albums/${id}/photos`,
      { caption: 'Dawn' },
      { multipart: (form) => form.appendFile('photo', file), onUploadProgress },
    );
  }
}

PhotosAPI.shared().on('retry', () => {});

// Each expected error shows that a type has not decayed to `any`.
export async function upload(file: string): Promise<number | undefined> {
  try {
    const { data } = await PhotosAPI.shared().addPhoto('42', file);
    // @ts-expect-error The reply has the type that the method gave it.
    console.log(data.width);
    // @ts-expect-error There is no such option.
    await PhotosAPI.shared().get('albums', {}, { timeuot: 1000 });
    return data.bytes;
  } catch (error) {
    if (!(error instanceof HTTPSessionError)) throw error;
    // @ts-expect-error There is no such code.
    console.log(error.code === 'ERR_UNHEARD_OF');
    return error.response?.status;
  }
}
