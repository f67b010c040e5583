<!-- The two parts to add to a domain with `virsh edit`. They need libvirt 7.1 or later.
     Only the socket's owner can connect, so run `vssd serve` as the user that libvirt runs QEMU as. -->
<domain>
  <memoryBacking>
    <source type='memfd'/>
    <access mode='shared'/>
  </memoryBacking>
  <devices>
    <disk type='vhostuser' device='disk'>
      <driver name='qemu' type='raw'/>
      <source type='unix' path='/run/vssd/disk.sock'>
        <reconnect enabled='yes' timeout='1'/>
      </source>
      <target dev='vdb' bus='virtio'/>
    </disk>
  </devices>
</domain>
