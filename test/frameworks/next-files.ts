// The files that the trials add to a Next.js project. They are valid as JavaScript and as TypeScript.

export const nextPages = (version, x) => ({
  // The template's own layout fetches fonts from Google.
  [`app/layout.${x}x`]: `import './globals.css';
export default function Layout({ children }${x === 'ts' ? ': { children: React.ReactNode }' : ''}) {
  return <html lang="en"><body>{children}</body></html>;
}`,
  [`app/page.${x}x`]: `'use client';
export default function Home() { return <h1>${version}</h1>; }`,
  [`app/shop/tea/page.${x}x`]: 'export default function Tea() { return <h1>Green tea</h1>; }',
  'public/hours.txt': 'Nine to five',
});

export const nextServer = (base, middleware) => ({
  'app/order/actions.js': `'use server';
import { redirect } from 'next/navigation';
export async function order(form) { redirect('${base}/thanks?name=' + form.get('name')); }`,
  'app/order/page.jsx': `import { order } from './actions';
export default function Order() { return <form action={order}><input name="name" /></form>; }`,
  'app/thanks/route.js': `export const GET = (request) => new Response('Thanks ' + request.nextUrl.searchParams.get('name'));`,
  'app/whoami/route.js': `export const GET = (request) => Response.json({
  url: request.nextUrl.href.replace(/(?<!\\/store)\\/whoami/, '${base}/whoami'),
  address: request.headers.get('x-real-ip'),
});`,
  'app/old/route.js': `export const GET = (request) => Response.redirect(new URL('${base}/shop/tea', request.url));`,
  'app/clock/page.jsx': `export default function Clock() { return <h1>Cached</h1>; }`,
  'app/refresh/route.js': `import { revalidatePath } from 'next/cache';
export function POST() { revalidatePath('/clock'); return new Response('done'); }`,
  [`${middleware}.js`]: `import { NextResponse } from 'next/server';
export default async function guard(request) {
  const { pathname } = request.nextUrl;
  const own = (path) => new URL('${base}' + path, request.url);
  if (pathname === '/alias') return NextResponse.rewrite(own('/shop/tea'));
  if (pathname === '/fetched') return new Response(await (await fetch(own('/hours.txt'))).text());
  return NextResponse.redirect(own('/login?back=' + encodeURIComponent(request.url)));
}
export const config = { matcher: ['/alias', '/fetched', '/account'] };`,
});
