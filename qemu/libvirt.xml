<!-- The two parts to add to a domain with `virsh edit`. They need libvirt 7.1 or later.
     libvirt runs QEMU as another user. Give `vssd serve` a group of that user as its socket group (libvirt-qemu on
     Debian, kvm on Ubuntu), and put the socket in a folder that the user can reach. -->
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
