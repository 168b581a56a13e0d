import type { Framework } from '../../plan/framework.ts';
import { django } from './django.ts';
import { streamlit } from './streamlit.ts';
import { webApp } from './web-app.ts';

/** In the order of detection. */
export const PYTHON_FRAMEWORKS: Framework[] = [django, webApp, streamlit];
