import { extname } from 'node:path';
import { lazy } from '../../../core/lazy';

// Version 2 is the one that form-data and axios load. Version 3 would put a second 150 kB table into every bundle.
const mimeTypes = lazy(() => require('mime-types') as typeof import('mime-types'));

/** Where version 3 knows better: each type, with its extensions. A test compares the two on every extension. */
const NEWER_TYPES: Readonly<Record<string, string>> = {
  'application/appinstaller': 'appinstaller',
  'application/appx': 'appx',
  'application/appxbundle': 'appxbundle',
  'application/automationml-aml+xml': 'aml',
  'application/automationml-amlx+zip': 'amlx',
  'application/cwl': 'cwl',
  'application/dicom': 'dcm',
  'application/fdf': 'fdf',
  'application/msix': 'msix',
  'application/msixbundle': 'msixbundle',
  'application/onenote': 'one onea',
  'application/prs.xsf+xml': 'xsf',
  'application/sql': 'sql',
  'application/vnd.autodesk.fbx': 'fbx',
  'application/vnd.dcmp+xml': 'dcmp',
  'application/vnd.geogebra.slides': 'ggs',
  'application/vnd.google-apps.drawing': 'gdraw',
  'application/vnd.google-apps.form': 'gform',
  'application/vnd.google-apps.jam': 'gjam',
  'application/vnd.google-apps.map': 'gmap',
  'application/vnd.google-apps.script': 'gscript',
  'application/vnd.google-apps.site': 'gsite',
  'application/vnd.gov.sk.xmldatacontainer+xml': 'xdcf',
  'application/vnd.ms-visio.viewer': 'vdx',
  'application/vnd.nato.bindingdataobject+xml': 'bdo',
  'application/vnd.procrate.brushset': 'brushset',
  'application/vnd.procreate.brush': 'brush',
  'application/vnd.procreate.dream': 'drm',
  'application/vnd.pwg-xhtml-print+xml': 'xhtm',
  'application/vnd.uoml+xml': 'uo',
  'application/vnd.visio': 'vsdx vtx',
  'application/x-blender': 'blend',
  'application/x-ipynb+json': 'ipynb',
  'application/xfdf': 'xfdf',
  'application/zip+dotlottie': 'lottie',
  'audio/aac': 'aac adts',
  'audio/mp4': 'm4b',
  'audio/wav': 'wav',
  'image/bmp': 'dib',
  'image/dpx': 'dpx',
  'image/jaii': 'jaii',
  'image/jais': 'jais',
  'image/jpm': 'jpgm',
  'image/jxl': 'jxl',
  'image/pjpeg': 'jfif',
  'image/prs.btif': 'btf',
  'image/x-adobe-dng': 'dng',
  'message/rfc822': 'mht mhtml',
  'model/jt': 'jt',
  'model/prc': 'prc',
  'model/step': '210 p21 step stp stpnc',
  'model/u3d': 'u3d',
  'model/vnd.bary': 'bary',
  'model/vnd.cld': 'cld',
  'model/vnd.pytha.pyox': 'pyo pyox',
  'model/vnd.usda': 'usda',
  'text/javascript': 'js mjs',
  'text/wgsl': 'wgsl',
  'video/mp2t': 'm2t m2ts mts',
  // These no longer have a type.
  '': 'es hsj2',
};

const newerTypes = lazy(
  () => new Map(Object.entries(NEWER_TYPES).flatMap(([type, all]) => all.split(' ').map((each) => [each, type]))),
);

/** The media type that a file's extension stands for, if it has one that is known. */
export function typeOfFile(filename: string | undefined): string | undefined {
  // Without the test for a dot, a file named "json" would be taken for that extension.
  if (!filename?.includes('.')) return undefined;
  // The prefix gives ".json" an extension, as mime-types does.
  const extension = extname(`x.${filename}`).slice(1).toLowerCase();
  return (newerTypes().get(extension) ?? mimeTypes().lookup(filename)) || undefined;
}
