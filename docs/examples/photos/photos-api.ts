import {
  HTTPSessionManager,
  JSONRequestSerializer,
  path,
  type HTTPSessionOptions,
  type ProgressHandler,
} from 'http-session-manager';

export interface Album {
  id: string;
  title: string;
  shared: boolean;
}

export interface Photo {
  caption: string;
  filename: string;
  contentType: string;
  bytes: number;
}

export interface UploadOptions {
  caption: string;
  bytesPerSecond?: number;
  onUploadProgress?: ProgressHandler;
}

/** The client of one web API: its conventions are set once, and each endpoint is a method. */
export class PhotosAPI extends HTTPSessionManager {
  constructor(options: HTTPSessionOptions) {
    super({ requestSerializer: new JSONRequestSerializer(), ...options });
  }

  signIn(token: string) {
    this.requestSerializer.setBearerAuthorization(token);
  }

  createAlbum(album: Omit<Album, 'id'>) {
    return this.post<Album>('albums', album);
  }

  findAlbums(title: string) {
    return this.get<Album[]>('albums', { title });
  }

  album(id: string) {
    return this.get<Album>(path`albums/${id}`);
  }

  checkAlbum(id: string) {
    return this.head(path`albums/${id}`);
  }

  replaceAlbum(id: string, album: Omit<Album, 'id'>) {
    return this.put<Album>(path`albums/${id}`, album);
  }

  shareAlbum(id: string) {
    return this.patch<Album>(path`albums/${id}`, { shared: true });
  }

  deleteAlbum(id: string) {
    return this.delete(path`albums/${id}`);
  }

  addPhoto(id: string, file: string, { caption, bytesPerSecond, onUploadProgress }: UploadOptions) {
    return this.post<Photo>(
      path`albums/${id}/photos`,
      { caption },
      {
        multipart: (form) => {
          form.appendFile('photo', file);
          if (bytesPerSecond) form.throttle({ bytesPerSecond });
        },
        onUploadProgress,
      },
    );
  }
}
